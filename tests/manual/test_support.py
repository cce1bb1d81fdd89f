"""The table in docs/choosing.md, against the registry's declarations and against the commands themselves."""

import re
from contextlib import suppress
from pathlib import Path

import pytest

import surto
from surto.cli.main import execute
from surto.engines import registry
from surto.scenario.files import example_names
from surto.scenario.sbml_export import as_sbml
from surto.web import tasks

DOCS = Path(__file__).parents[2] / "docs"
SMALL = surto.Scenario(
    model="sir",
    parameters={"beta": 0.6, "gamma": 0.2},
    initial={"S": 18, "I": 2},
    time={"end": 40, "step": 2},
)
KINDS = {
    "plain": {},
    "rates in `t`": {"b": 0.6, "beta": "b + sin(t) / 10"},
    "interventions": {"interventions": [{"start": 9, "scale": {"beta": 0.5}}]},
    "groups": {"groups": {"count": 2, "contacts": [[1, 0.2], [0.2, 1]]}},
    "patches": {"patches": {"count": 2, "layout": "line", "migration": {"rate": 0.1}}},
    "space": {"space": {"radius": 0.2, "step": 0.1}},
    "network": {"network": {"graph": "random", "degree": 4}},
    "stays": {"stays": {"recovery": {"shape": 2}}},
    "drift": {"drift": {"beta": {"sd": 0.1}}},
    "SBML": {},
}
CAUSES = {"rates in `t`": r"\bt\b"}
FIT = "fit={data={time=[2,4,6],I=[4,7,9]}, observes={I='I'}, likelihood='poisson', estimate={gamma=[0.1,1]}}"
LINES = {
    "run": ["--runs", "10"],
    "simulate": ["--runs", "10"],
    "simulate --method direct": ["--runs", "10"],
    "simulate --method tau": ["--runs", "10"],
    "exact": ["--part", "final_size"],
    "sweep": ["--vary", "gamma=0.2,0.3", "--out", "out.nc"],
    "sweep --runs 10": ["--vary", "gamma=0.2,0.3", "--out", "out.nc"],
    "sensitivity": ["--vary", "gamma=0.1:0.3", "--samples", "8", "--out", "out.nc"],
    "compare": ["--method", "rk4", "--dt", "1", "--out", "out.nc"],
    "fit": ["--set", FIT, "--starts", "1", "--no-intervals", "--out", "out.nc"],
}


def table():
    """Return the manual's cells, by command and then by kind of scenario."""
    text = (DOCS / "choosing.md").read_text("utf-8").split("## What works with what")[1]
    head, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", text, re.M))
    return {row[0].strip("`"): dict(zip(head[1:], row[1:], strict=True)) for row in rows}


def status(command, scenario):
    if command == "serve":
        *_, view = tasks.view(surto.load(scenario).to_toml(), {}, 100, lambda share: None)
        return 0 if view["runs"]["runs"] == 100 else 1
    first, *flags = command.split()
    return execute([first, scenario, *flags, *LINES.get(command, [])])


def simulated_by(method):
    return frozenset().union(*(engine.features for engine in registry.ENGINES[method]))


def held_by_sbml():
    features = set()
    for kind, changes in KINDS.items():
        with suppress(surto.SurtoError):
            as_sbml(SMALL.replace(changes)._resolved)
            features.add(kind.replace("`", ""))
    return features


def test_the_table_is_what_the_registry_declares():
    solved, simulated = registry.ODE_SOLVER.features, simulated_by("ssa")
    declared = {
        "run": solved & simulated,
        "show": registry.FEATURES,
        "solve": solved,
        "simulate": simulated,
        **{f"simulate --method {method}": simulated_by(method) for method in registry.METHODS - {"ssa"}},
        "exact": registry.MASTER_EQUATION.features,
        "sweep": solved,
        "sweep --runs 10": simulated,
        "sensitivity": registry.SENSITIVITY.features,
        "compare": registry.COMPARE.features,
        "fit": registry.FIT.features,
        "export --sbml": held_by_sbml(),
        "serve": solved & simulated,
    }
    assert [kind.replace("`", "") for kind in KINDS] == ["plain", *registry.FEATURES, "SBML"]
    assert table() == {
        command: {
            kind: "yes" if kind.replace("`", "") in {"plain", "SBML", *features} else "no" for kind in KINDS
        }
        for command, features in declared.items()
    }


@pytest.mark.parametrize("kind", KINDS)
def test_the_registry_finds_the_feature_of_each_kind_and_no_other(kind):
    system = SMALL.replace(KINDS[kind])._resolved.system
    features = {name for name, is_in in registry.FEATURES.items() if is_in(system)}
    assert features == {kind.replace("`", "")} - {"plain", "SBML"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_each_command_works_or_is_refused_by_name(kind, capsys):
    Path(scenario := "s.toml").write_text(SMALL.replace(KINDS[kind]).to_toml())
    if kind == "SBML":
        scenario = "s.xml"
        assert execute(["export", "s.toml", scenario, "--sbml"]) == 0
    found = {}
    for command in table():
        found[command] = {0: "yes", 2: "no"}[status(command, scenario)]
        error = capsys.readouterr().err
        assert found[command] == "yes" or re.search(CAUSES.get(kind, kind), error), (command, error)
    assert found == {command: cells[kind] for command, cells in table().items()}


def test_the_gallery_names_every_example():
    named = set(re.findall(r"`([a-z0-9-]+)`", (DOCS / "gallery.md").read_text("utf-8")))
    assert named >= set(example_names())
