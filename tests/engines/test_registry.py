"""The registry: a new engine takes one class and one registration, and the refusals follow from it."""

import copy
import subprocess
import sys

import pytest

import surto
from surto.cli.main import execute
from surto.engines import registry
from surto.engines.stochastic import run_record
from surto.engines.stochastic.engine import Engine

from scenarios import SEASONAL, builtin

VILLAGE = builtin("sir", {"S": 18, "I": 2}, 10, beta=0.6, gamma=0.2)
SPACE, NETWORK = {"space": {"radius": 0.2, "step": 0.1}}, {"network": {"graph": "random", "degree": 4}}
GROUPS, STAYS = {"groups": {"count": 2}}, {"stays.recovery.shape": 2}


class ToyEngine(Engine):
    """Everybody who is infected recovers at t = 1."""

    def advance(self, batch):
        batch.events[:, 1, 1] = batch.states[:, 1]
        batch.states[:] += batch.events[:, 1] @ self.system.change
        batch.runs[:, run_record.CLEARED] = 1


@pytest.fixture
def toy():
    before = copy.deepcopy(registry.ENGINES)
    registry.register("toy", ToyEngine, ["interventions"], ["dt"])
    yield
    del registry.ENGINES["toy"]
    assert before == registry.ENGINES
    with pytest.raises(surto.SurtoError, match="unknown method 'toy'"):
        surto.simulate(VILLAGE, method="toy")


def test_a_registered_engine_serves_simulate_sweep_and_the_command(toy):
    data = surto.simulate(VILLAGE, method="toy", runs=5, seed=1).data
    assert data.attrs["method"] == "toy" and data.R[0, :3].values.tolist() == [0, 2, 2]
    assert (data.final_size == 2).all() and (data.duration == 1).all() and not data.censored.any()
    swept = surto.sweep(VILLAGE, {"initial.I": [1, 3]}, method="toy", runs=2).data
    assert swept.final_size.values.tolist() == [[1, 1], [3, 3]]
    assert execute(["simulate", "sir", "--method", "toy", "--runs", "2", "--json"]) == 0


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (GROUPS, {}, r"the method 'toy' cannot take \[groups\]"),
        (STAYS, {}, r"the method 'toy' cannot take \[stays\]"),
        (NETWORK, {}, r"the method 'toy' cannot take a \[network\]"),
        ({"b": 0.6, "beta": SEASONAL}, {}, "the method 'toy' cannot take a rate that depends on t"),
        ({}, {"tolerance": 0.1}, "the method 'toy' takes no tolerance\nIt is for the method tau."),
        ({}, {"keep": "events"}, "the method 'toy' cannot keep every event\nThe method 'direct' can."),
    ],
)
def test_an_engine_is_refused_by_name_what_it_does_not_declare(toy, changes, options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.simulate(VILLAGE.replace(changes), method="toy", **options)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (SPACE | GROUPS, {"method": "tau"}, r"the method 'tau' cannot take a \[space\]"),
        (SPACE | GROUPS, {"method": "direct"}, r"the method 'direct' cannot take a \[space\]"),
        (SPACE | STAYS, {"keep": "events"}, r"every event cannot be kept with \[space\]"),
        (STAYS, {"keep": "events"}, r"every event cannot be kept with \[stays\]"),
        (GROUPS, {"keep": "events"}, "the method 'ssa' cannot keep every event"),
        ({}, {"dt": 1, "tolerance": 0.1}, "the method 'ssa' is exact, and takes no dt or tolerance"),
    ],
)
def test_a_refusal_names_the_feature_that_is_in_the_way(changes, options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.simulate(VILLAGE.replace(changes), **options)


def test_the_registry_is_light_to_import():
    code = "import sys, surto.engines.registry; sys.exit(bool({'numpy', 'llvmlite'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
