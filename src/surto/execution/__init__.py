"""Runs an engine to completion: on threads or a Dask cluster, with checkpoints and progress.

`ode_solution.py` solves a scenario's ODEs. `ensemble.py` makes its stochastic runs, which `accumulators.py`
stores. `executor.py` shares out the work with the help of `threads.py`, `cluster.py` and `checkpoint.py`.
`arguments.py` checks the options that the public calls have in common. `estimate.py` says how long an
ensemble will take, and `steps.py` steps the states of a compiled model.
"""
