"""Expressions, models, and what follows from a model by algebra alone."""
