"""Curves without a model: Kaplan-Meier, Aalen-Johansen and Nelson-Aalen, and the log-rank test."""
