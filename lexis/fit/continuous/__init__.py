"""Rates in continuous time, by the exact likelihood of unsplit records."""
