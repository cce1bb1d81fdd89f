"""The public calls that analyse a scenario. Each checks its options, drives an engine and builds a result.

`solve.py`, `simulate.py`, `exact.py`, `compare.py`, `compile.py`, `sensitivity.py` and `sweep.py` each hold
the call of that name, and `cases.py` reads case counts. A sweep and a sensitivity analysis share their
machinery: `sweep_points.py` numbers the points, `sweep_runner.py` computes them, and `sweep_arrays.py` stores
them.
"""
