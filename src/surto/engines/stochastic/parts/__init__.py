"""Runs of a population in groups and patches. A run's record holds the totals of its compartments."""
