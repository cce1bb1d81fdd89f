"""Exact stochastic simulation: Gillespie's direct method, and faster algorithms that are as exact."""
