"""Kaplan-Meier and Aalen-Johansen estimates."""
