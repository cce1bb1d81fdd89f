"""Solves a model's ordinary differential equations.

`solver.integrate` solves one system. It builds a `problem.Problem`, which handles the interventions, and
advances it with `runge_kutta` (the methods of `tableaus`) or with `lsoda`. Both evaluate `rhs`. A system with
groups or patches uses `stratified_problem` and `stratified_rhs` instead.

`batched` solves many points of a sweep or a fit at once, one in each SIMD lane of `batched_kernel`.
`repeated` goes from the values to such solutions in one call. `tangents` has the Jacobian and the forward
sensitivities, and `right_hand_side` makes the ODEs callable from Python.
"""
