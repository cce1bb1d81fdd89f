"""What individuals take, what they refuse by name, and what a report says of them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto.model.expression import Name, evaluate
from surto.model.individual_terms import TermReader

from scenarios import move, own

TABLES = [{"space": {"radius": 0.1, "step": 0.1}}, {"network": {"graph": "complete"}}]
COUNTS = {"S": 7, "I": 3, "R": 2}


@given(
    rate=st.sampled_from(
        [
            "b * S * I / N",
            "S / N * (b * I + R / 2)",
            "b * (N - I - R) * I / (2 * N)",
            "S * (b + I * b / (S + I)) * (1 + t)",
            "force * S",
            "where(t < 2, b, 1) * I / (N - R) * S",
            "where(t < 2, b * S * I, S / b)",
            "-(-b * S) * I / (N * b)",
        ]
    ),
    counts=st.tuples(*[st.integers(1, 50)] * 3),
    t=st.floats(0, 4),
)
def test_the_terms_of_a_rate_add_up_to_it(rate, counts, t):
    system = own(
        [f"S -> I: {rate}", "I -> R: 0 * force"], COUNTS, 9, b=0.7, force="b * I / N"
    )._resolved.system
    values, names = dict(zip("SIR", counts, strict=True)) | {"b": 0.7, "t": t}, [Name(x) for x in "SIR"]
    found = sum(evaluate(term.rate(names[0], names), values) for term in TermReader(system).of(0, ""))
    assert found == pytest.approx(system.rates(t, np.array(counts, float))[0])


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "text",
    [
        "S -> I: S * I**2 / N",
        "S -> I: S * I * I",
        "S -> I: S * I / (1 + I)",
        "S -> I: S * S / N",
        "S -> I: 2",
        "S -> I: I",
        "S -> I: where(I > 2, 1, 2) * S * I",
        "I -> R: I / N",
        "S + R -> I + R: S * I",
        "2 S -> I: S",
        " -> S: 0.1 * N",
    ],
)
def test_a_transition_that_is_neither_kind_is_refused_by_name(text, table):
    with pytest.raises(surto.SurtoError, match=rf"transition 'odd' .*\[{next(iter(table))}\]"):
        own({"odd": text}, COUNTS, 9, infected=["I"]).replace(table)


def test_per_pair_drops_the_divisor_however_it_is_written():
    for text, extra in (
        ("S + I -> 2 I: b * I * S", {}),
        ("S -> I: b / N * S * I", {"N": 12}),
        ("S -> I: b * S * I / (S + I)", {}),
    ):
        scenario = own([text, "I -> R: I"], COUNTS, 9, infected=["I"], b=0.5, **extra)
        found = scenario.replace({"network": {"graph": "lattice", "columns": 4, "contact": "per-pair"}})
        assert found._resolved.thresholds["R0"] == pytest.approx(0.5 * 4 * 12 / 11)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"space.radius": -1}, "space.radius is negative"),
        ({"space.radius": 0, "space.contact": "matched"}, "space.radius must be above 0"),
        ({"space.step": -1}, "space.step is negative"),
        ({"space.step": "I / 100"}, "cannot depend on the compartments"),
        ({"space.step": {"I": 0}}, "no value for S"),
        ({"space.step": {"i": 0, "others": 1}}, "(?s)unknown compartment 'i'.*Did you mean 'I'"),
        ({"space.dt": 1e-9}, "too small"),
        ({"space.distancing.share": 40}, "(?s)above 1.*write 0.4"),
        ({"space.snapshots": [501]}, "outside the time span"),
        ({"space.walls": True}, "unknown key 'space.walls'"),
        ({"initial.S": 1e9}, "the limit is 50,000,000"),
        ({"network.graph": "complete"}, r"both \[space\] and \[network\]"),
        ({"patches.count": 2}, r"both \[space\] and \[patches\]"),
        ({"groups.contacts": [[1]]}, "its groups take no contacts"),
        ({"interventions": [move(None, "I", count=1, when="I < 1")]}, "without end"),
    ],
)
def test_a_bad_space_is_refused(changes, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.load("moving-agents").replace(changes)


@pytest.mark.parametrize(("name", "table"), [("moving-agents-ten", "space"), ("small-world", "network")])
def test_every_study_takes_individuals_or_refuses_them_by_name(name, table):
    scenario = surto.load(name)
    fitted = scenario.replace({"fit": {"final_size": 5, "estimate": {"beta": [0.1, 1]}}})
    for study in (surto.exact, surto.Chain, surto.compare, surto.sensitivity, surto.fit):
        with pytest.raises(surto.SurtoError, match=rf"\[{table}\]"):
            study(fitted)
    with pytest.raises(surto.SurtoError, match=rf"'tau' cannot take a \[{table}\]"):
        surto.simulate(scenario, method="tau")
    with pytest.warns(UserWarning, match=rf"only simulate follows the \[{table}\]"):
        surto.solve(scenario)
    key, values = ("space.radius", [0.1, 0.3]) if table == "space" else ("network.nodes", [50, 90])
    swept = surto.sweep(scenario, {key: values}, seed=1).data
    alone = surto.simulate(scenario.replace({key: values[1]}), seed=1).data
    assert (swept.final_size.values[1] == alone.final_size.values).all()


def test_run_draws_the_well_mixed_solution_and_explains_the_gap():
    command = [sys.executable, "-m", "surto", "run", "moving-agents", "--runs", "20", "--json"]
    done = subprocess.run([*command, "--set", "space.snapshots=[0,50]"], capture_output=True, check=True)
    found, folder = json.loads(done.stdout), Path("surto-out/moving-agents")
    page = (folder / "report.html").read_text("utf-8")
    assert {"animation.gif", "snapshots.png", "snapshots.csv"} <= {*found["files"]} and not done.stderr
    assert all(
        text in page for text in ("Well mixed", "of the well-mixed one", "R0 of 6.413", "data:image/gif")
    )
    assert found["solve"]["peak"] > found["simulate"]["peak"]["mean"]
