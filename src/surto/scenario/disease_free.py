"""Reads a model's `disease_free`: the state at which R0 is taken, where the transitions leave it open."""

import numpy as np

from surto.errors import SurtoError
from surto.model.compartment_model import CompartmentModel
from surto.scenario import value_checks
from surto.scenario.quantities import Quantities
from surto.scenario.stratum_values import StratumValues


def given_state(
    model: CompartmentModel, quantities: Quantities, parts: StratumValues | None
) -> np.ndarray | None:
    """Return the counts [point or part, compartment], which are NaN in each population that is not named."""
    if not model.disease_free:
        return None
    roles, places = model.roles, [model.compartments.index(name) for name in model.disease_free]
    is_named = np.isin(roles.population, roles.population[places])
    found = np.tile(np.where(is_named, 0.0, np.nan), (parts.size if parts else quantities.sound.size, 1))
    for k, (name, given) in zip(places, model.disease_free.items(), strict=True):
        key = ("model", "disease_free", name)
        try:
            value = value_checks.as_by_stratum(given) if parts else value_checks.as_quantity(given)
        except ValueError as error:
            raise SurtoError(f"{'.'.join(key)} {error}, not {given!s:.40}", key=key) from None
        value_checks.check_marks(given, key)
        counts = (
            parts.values(value, key, quantities.number, 0.0)[0] if parts else quantities.number(value, key)
        )
        least, most = (counts.min(), counts.max()) if parts else (counts, counts)
        if quantities.fails(least < 0):
            raise SurtoError(f"{'.'.join(key)} is negative ({least:g}); a count cannot be", key=key)
        if roles.carries[k] and quantities.fails(most > 0):
            cause = f"'{name}' carries infection, so it is empty in the disease-free state"
            raise SurtoError(cause, key=key, hint="Leave it out of disease_free.")
        found[:, k] = counts
    return found
