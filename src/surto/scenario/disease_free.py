"""Reads a model's `disease_free`: the state at which R0 is taken, where the transitions leave it open."""

import numpy as np

from surto.errors import SurtoError
from surto.locale import N_
from surto.model.compartment_model import CompartmentModel
from surto.scenario import value_checks
from surto.scenario.quantities import Quantities
from surto.scenario.stratum_values import StratumValues


def read_disease_free(
    model: CompartmentModel, quantities: Quantities, strata: StratumValues | None
) -> np.ndarray | None:
    """Return the counts of the model's `disease_free` table, or None if it has none.

    The array is [stratum, compartment] with groups or patches, and otherwise [point, compartment], with a row
    for each point of a batch. A population is a set of compartments between which individuals move, such as
    the people or the mosquitoes. A compartment that the table leaves out is 0 if another of its population is
    named, and otherwise NaN, which means undeclared.
    """
    if not model.disease_free:
        return None
    roles, named = model.roles, [model.compartments.index(name) for name in model.disease_free]
    is_declared = np.isin(roles.population, roles.population[named])
    state = np.tile(np.where(is_declared, 0.0, np.nan), (strata.size if strata else quantities.valid.size, 1))
    for k, (name, raw) in zip(named, model.disease_free.items(), strict=True):
        key = ("model", "disease_free", name)
        try:
            value = value_checks.as_by_stratum(raw) if strata else value_checks.as_quantity(raw)
        except ValueError as error:
            raise value_checks.invalid_value(key, error, raw) from None
        value_checks.check_unambiguous(raw, key)
        number = quantities.number
        counts = state[:, k] = strata.expand(value, key, number, 0.0)[0] if strata else number(value, key)
        least, most = (counts.min(), counts.max()) if strata else (counts, counts)
        if quantities.fails(least < 0):
            raise value_checks.negative_count(".".join(key), float(least), key)
        if roles.carries[k] and quantities.fails(most > 0):
            cause = N_("'{name}' carries infection, so it is empty in the disease-free state", name=name)
            raise SurtoError(cause, key=key, hint=N_("Leave it out of disease_free."))
    return state
