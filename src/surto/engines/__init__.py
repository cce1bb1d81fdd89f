"""The numerical methods. They take arrays and return arrays, and neither read files nor print.

`ode` solves the differential equations. `ssa` simulates exactly and `tau` by tau-leaping, both under the
driver in `stochastic`. `agents` and `network` simulate individuals, and share `individuals`.
`master_equation` computes exact distributions. `strata` adds groups and patches to the engines, and `moves`
and `triggers` carry out the interventions that move people.

`compiled_model` gives the engines a scenario at other values of its keys, and `sensitivities` differentiates
its ODE solution with respect to those, where need be by `differences`.
"""
