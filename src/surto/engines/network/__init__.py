"""Exact stochastic simulation on a contact network."""
