"""What the engines share for a population that is divided into strata: groups, patches, or both.

`engine.py` is the base of the stratified stochastic engines. `mixing.py` computes the contacts between
strata, `moves.py` applies interventions and scheduled migration, and `outcomes.py` follows each patch.
"""
