"""The `Lexis` class: construction, checks, summaries, thin methods over `followup`."""
