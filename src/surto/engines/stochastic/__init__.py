"""Simulation of the Markov chain: exact, or by tau-leaping."""
