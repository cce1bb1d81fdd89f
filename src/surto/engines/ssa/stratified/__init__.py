"""Exact simulation with groups or patches.

`engine` chooses among three algorithms. `event_loop` takes one event of one run at a time, at a cost that
hardly grows with the number of strata. `lanes` and `leaps` advance a run in each SIMD lane, and pass over all
the strata at every step: `lanes` takes one event in a step, and `leaps` takes many. Those two share the
`layout` of a lane, and the functions of `lane_state` and `lane_rates`. `peaks` finds the peaks within leaps.
"""
