"""Read the extracts that registers deliver."""
