"""Follow-up as a sequence of parts, over which a fit sums: in memory, in files, or on a cluster."""
