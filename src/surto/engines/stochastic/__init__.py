"""Exact simulation of the Markov chain."""
