"""Time-scale metadata, and cut, split and their kin as functions on plain columns."""
