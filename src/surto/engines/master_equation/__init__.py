"""Exact probability distributions of a model's Markov chain, from its master equation and with no sampling.

Start at `method_choice`, which picks one of three methods for the final size and the duration:

- `sir` is for models with the final size of SIR, and takes up to 10^9 people.
- `lattice` is for models in which no state can recur. It sweeps the states without storing them all.
- `chain` lists every state of any finite chain. It also gives the peak, first passage times, the
  quasi-stationary distribution and distributions over time.

All three return the `FinalOutcomes` of `final_outcomes`. `chain_structure` tells from the transitions alone
which methods apply and how many states there are, and `budget` refuses work that would take too long.
"""
