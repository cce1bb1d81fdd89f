"""Imports an SBML model as the keys of a scenario. libSBML, an optional dependency, parses the file.

`reading` is the entry point, and converts the reactions. `document` opens and validates the file, `symbols`
resolves its identifiers, `mathml` converts its formulas, and `events` turns its events into interventions.
"""
