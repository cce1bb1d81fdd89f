"""SBML, as the keys of a scenario."""
