"""Poisson models for split follow-up and tables, and other generalised linear models."""
