"""The one driver of all the stochastic engines, and the kernel code that they share.

`simulator.py` runs a batch of runs from start to end, and `particles.py` pauses and resumes one. `batch.py`
takes the runs through the schedule of interventions. `engine.py` is the class that every engine extends, and
`run_record.py` lays out the record from which a run can be resumed. `stepping.py` takes given states
through one stretch of time, and `workload.py` counts the work that a run is expected to take.
"""
