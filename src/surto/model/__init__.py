"""Compartment models, and everything that follows from a model without simulating it.

A `CompartmentModel` (compartment_model.py) holds compartments and transitions, but no numbers. A `System`
(system.py) adds the parameters, the initial state and the times, and is what every engine receives. The
public `Model` is in model.py, and the built-in models are the files of builtin/.

Where to find things:

- **Rate expressions.** expression.py defines the trees, parser.py and printing.py convert them from and to
  text, and transition.py reads a line such as "S -> I: beta * S * I / N".
- **The contact matrix** is `Structure.layers` in strata.py, beside commuting and migration. contact_terms.py
  finds the contact terms of a rate, and stratum_model.py applies the matrix to them.
- **Dwell times.** dwell_times.py describes a gamma-distributed dwell time, and stages.py expands it into
  Erlang stages.
- **R0**, Re and Rt start in reproduction.py. It takes the disease-free state from disease_free.py and the
  matrices F and V from next_generation.py. roles.py decides which compartments form the infected subsystem,
  from the graph of flow_graph.py. symbolic.py gives R0 as a formula.
- **Interventions** are in schedule.py, and the conditions that trigger them in condition.py.
- **Individuals** in a space or on a network are in individuals.py, individual_terms.py and contact_graph.py.

Some words have one meaning throughout. A *stratum* is one group within one patch. A *point* is one set of
parameter values or one state, of many that are evaluated together, as in a sweep. A *head count* is a sum of
compartments, such as the N that divides a contact term. Array shapes are written as [point, compartment].
"""
