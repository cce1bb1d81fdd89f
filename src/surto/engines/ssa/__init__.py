"""Exact stochastic simulation: Gillespie's direct method, and faster algorithms with the same distribution."""
