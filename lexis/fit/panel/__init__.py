"""Markov models for states that are seen at visits alone."""
