"""Tau-leaping, the approximate stochastic simulation that draws all the events of a step at once.

`engine.py` has the engines. Their kernels are `leaping.py` and, for groups and patches, `stratified.py`.
"""
