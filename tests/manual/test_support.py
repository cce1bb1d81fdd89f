"""Every command on every kind of scenario, against the table in docs/choosing.md."""

import re
from pathlib import Path

import pytest

import surto
from surto.cli.main import execute
from surto.scenario.files import example_names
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
    "SBML": {},
}
CAUSES = {"rates in `t`": r"\bt\b"}
FIT = "fit={data={time=[2,4,6],I=[4,7,9]}, observes={I='I'}, likelihood='poisson', estimate={gamma=[0.1,1]}}"
LINES = {
    "run": ["--runs", "10"],
    "simulate": ["--runs", "10"],
    "simulate --method tau": ["--runs", "10"],
    "exact": ["--part", "final_size"],
    "sweep": ["--vary", "gamma=0.2,0.3", "--out", "out.nc"],
    "sweep --runs 10": ["--vary", "gamma=0.2,0.3", "--out", "out.nc"],
    "sensitivity": ["--vary", "gamma=0.1:0.3", "--samples", "8", "--out", "out.nc"],
    "compare": ["--method", "rk4", "--dt", "1", "--out", "out.nc"],
    "fit": ["--set", FIT, "--starts", "1", "--no-intervals", "--out", "out.nc"],
}


def table():
    text = (DOCS / "choosing.md").read_text("utf-8").split("## What works with what")[1]
    head, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", text, re.M))
    return {row[0].strip("`"): dict(zip(head[1:], row[1:], strict=True)) for row in rows}


def status(command, scenario):
    if command == "serve":
        *_, view = tasks.view(surto.load(scenario).to_toml(), {}, 100, lambda share: None)
        return 0 if view["runs"]["runs"] == 100 else 1
    first, *flags = command.split()
    return execute([first, scenario, *flags, *LINES.get(command, [])])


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
