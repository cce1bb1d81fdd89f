"""Exact stochastic simulation: Gillespie's direct method, and faster algorithms that are as exact.

`engine.py` has the engines. Their kernels are `direct.py` (the textbook loop), `lanes.py` (many runs at once
in SIMD lanes), `exact_leaps.py` (many events at once) and those of `stratified/` (groups and patches).
"""
