"""State counts and probabilities."""
