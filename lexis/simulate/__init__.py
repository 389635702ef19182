"""The `StateModel` protocol, `Transitions`, `sim_lexis`, kernels and random streams."""
