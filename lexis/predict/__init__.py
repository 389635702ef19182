"""State counts and probabilities, sojourn times, contrasts, and years of life lost."""
