"""What a result records of a space or a network, and its tables of nodes and positions."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from surto.model.individuals import Network
from surto.model.reproduction import basic_reproduction_numbers
from surto.scenario.resolved import ResolvedScenario


def record(scenario: ResolvedScenario) -> dict[str, str]:
    """Return the JSON attribute `individuals`, or nothing for a scenario with no space or network.

    It holds the contact rule, the mean number of neighbours, the R0 that the contacts imply if well mixed,
    and the nominal R0 of the model alone.

    The two R0s are equal for the rule "matched", which scales contacts to give the model's force of
    infection. In a space, the neighbours are the chance that two people are adjacent times the number of
    other people.
    """
    system = scenario.system
    if not (people := system.individuals):
        return {}
    found: dict[str, Any] = {
        "kind": people.table,
        "contact": people.contact,
        "people": float(system.initial.sum()),
        "neighbours": people.mean_adjacency * max(float(system.initial.sum()) - 1, 0),
    }
    if isinstance(people, Network):
        graph = people.graph
        found |= {"neighbours": float(graph.degrees.mean()), "edges": graph.edges, "directed": graph.directed}
        found["weighted_degree"] = graph.mean_strength
    implied = nominal = scenario.thresholds["R0"]
    if system.model.infected and not people.is_matched:
        nominal = float(basic_reproduction_numbers(replace(system, model=scenario.model))[0])
    found |= {
        name: x if math.isfinite(x) else None
        for name, x in (("implied_R0", implied), ("nominal_R0", nominal))
    }
    return {"individuals": json.dumps(found)}


def nodes(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each node: its degree, and the share of runs in which it is infected."""
    return data[[name for name in ("degree", "infection_probability") if name in data]].to_dataframe()


def snapshots(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each person at each snapshot. A negative state marks somebody who is absent."""
    index = pd.MultiIndex.from_product(
        [data["snapshot"].values, range(data.sizes["person"])], names=["snapshot", "person"]
    )
    (x, y), states = np.reshape(data["position"].values, (-1, 2)).T, data["state"].values.ravel()
    named = pd.Categorical.from_codes(states, data.attrs["compartments"].split())
    return pd.DataFrame({"x": x, "y": y, "compartment": named}, index)[states >= 0]
