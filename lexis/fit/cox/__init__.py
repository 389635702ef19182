"""Cox models and their curves."""
