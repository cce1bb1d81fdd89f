"""Reads a scenario, checks it, and resolves it to the `System` that the engines run.

A scenario's values pass through these modules, in this order:

- `scenario` (the public class) and `files` take them from Python or from a file.
- `schema` and `value_checks` check the keys, and the type of each value.
- `resolve` turns [parameters] and [initial] into numbers with `quantities`, and calls the readers below.
- `resolved` holds the result, and makes changed copies of it with `dotted_keys`. `free_keys` checks the keys
  that a fit estimates, or that a compiled model leaves free.

The other tables have their own readers: `time_span`, `interventions`, `space`, `network` (with `graphs`),
`dwell_times` for [stays], `disease_free` and `sweeps`. For [groups] and [patches], `groups_and_patches` reads
the labels and populations, `contact_matrix` the contacts between groups, and `mobility` the travel between
patches. `strata` assembles those three. `sbml_import` and `sbml_export` convert from and to SBML.
"""
