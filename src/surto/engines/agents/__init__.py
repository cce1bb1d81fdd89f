"""Agent-based simulation, in fixed time steps, of people who move in a square.

`engine.py` allocates the people and calls the kernel in `time_steps.py`. `cell_list.py` finds neighbours,
`random_walk.py` moves people, and `population.py` keeps them sorted by compartment.
"""
