"""Methods for any finite Markov chain, with all its states listed.

- `state_graph` lists the states, with the kernels of `state_search` and `tarjan`.
- `absorption` finds where and when the chain stops, by the linear systems of `linear_solver`, whose kernels
  are in `elimination`.
- `forward` finds distributions over time, with the kernels of `uniformisation`.
- `bridges` finds the probability of passing between observed states, with the kernel of `bridge_kernel`.
"""
