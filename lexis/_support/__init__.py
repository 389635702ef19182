"""Private helpers that every folder may use: errors, arguments, memory, compilation."""
