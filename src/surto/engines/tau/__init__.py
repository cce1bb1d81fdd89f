"""Tau-leaping, the approximate stochastic simulation that draws all the events of a step at once."""
