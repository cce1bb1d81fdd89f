"""Reads [stays]: the transitions whose dwell time has a gamma distribution instead of an exponential one."""

from dataclasses import replace

import numpy as np

from surto import limits
from surto.errors import SurtoError, suggest
from surto.locale import N_
from surto.model.dwell_times import DwellTime
from surto.model.individual_terms import TermReader
from surto.model.system import System
from surto.scenario.quantities import NotBatchable, Quantities
from surto.scenario.schema import ScenarioTable

_WHY_ONE_PERSON = N_("has a dwell time")


def with_dwell_times(table: ScenarioTable, system: System, quantities: Quantities) -> System:
    """Return the system with a `DwellTime` for each compartment that a transition in [stays] leaves.

    Such a transition must be spontaneous: no term of its rate has a `source`, a compartment that the person
    must meet. The terms' `actor` is the compartment that is left, and the transitions that leave it must give
    the same gamma shape. The shape is a whole number of Erlang stages, except in a space or a network. It
    cannot differ between the points of a batch.
    """
    if not table.stays:
        return system
    model, by_compartment, terms = system.model, dict[int, DwellTime](), TermReader(system)
    for name, entry in table.stays.items():
        key = ("stays", name)
        if name not in model.transition_texts:
            hint = suggest(name, model.transition_texts, N_("transitions"))
            raise SurtoError(N_("unknown transition '{name}' in [stays]", name=name), key=key, hint=hint)
        index = list(model.transition_texts).index(name)
        rate_terms, shape = terms.of(index, _WHY_ONE_PERSON), quantities.number(entry.shape, (*key, "shape"))
        if np.ndim(shape):
            raise NotBatchable
        if any(term.source is not None for term in rate_terms):
            cause = N_(
                "transition '{name}' is by contact, and only a spontaneous one has a dwell time", name=name
            )
            raise SurtoError(cause, key=key)
        fields = {"name": name, "shape": shape}
        if not 0.01 <= shape <= 1e6:
            cause = N_("the shape of '{name}' must be from 0.01 to 10^6, not {shape:g}", **fields)
            raise SurtoError(cause, key=key)
        compartment = rate_terms[0].actor
        dwell_time = by_compartment.get(compartment, DwellTime(compartment, shape, ()))
        if dwell_time.shape != shape:
            cause = N_("the dwell time in {name} has two shapes", name=model.compartments[compartment])
            raise SurtoError(
                cause, key=key, hint=N_("The transitions that end one dwell time share its shape.")
            )
        if dwell_time.stages != shape and not (table.space or table.network):
            fields["n"] = limits.STAGES
            cause = N_("the shape of '{name}' counts its stages, 1 to {n}, and cannot be {shape:g}", **fields)
            raise SurtoError(cause, key=key, hint=N_("Only a [space] or a [network] takes any shape."))
        by_compartment[compartment] = replace(dwell_time, transitions=(*dwell_time.transitions, index))
    return replace(system, dwell_times=tuple(by_compartment.values()))
