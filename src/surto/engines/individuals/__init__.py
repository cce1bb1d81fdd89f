"""What the two individual-based engines share: `agents`, in a space, and `network`.

`engine.py` is their base class, `rules.py` turns a model into the tables that their kernels read, and
`run_arrays.py` lays out their work arrays.
"""
