"""Runs person by person: in a space, or on a network."""
