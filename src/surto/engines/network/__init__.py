"""Exact stochastic simulation on a contact network, by the next-reaction method.

`engine.py` allocates the nodes and calls the kernel in `next_reaction.py`. `event_heap.py` orders the pending
events, and `seeding.py` gives the nodes their first compartments and applies interventions' moves.
"""
