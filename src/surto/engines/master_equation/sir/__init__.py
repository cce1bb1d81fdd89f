"""The final size and the duration of SIR, for up to 10^9 people.

`recognition` tells which models have the final size of SIR, and `random_walk` describes the chain as rows of
states, one row for each number of infections. `sweep` visits the rows in which the outbreak can end, with the
kernel of `wavefront`. `fourier` crosses the rows in between, in which it almost surely cannot.
"""
