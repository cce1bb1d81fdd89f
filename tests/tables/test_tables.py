"""What the table of an ensemble says, against the runs themselves."""

import re

import numpy as np
import pytest

import surto
from surto.datasets.outbreaks import two_groups
from surto.locale import use_language
from surto.results.collection import ResultCollection
from surto.tables.formatting import number

from scenarios import builtin


def table(result):
    found, rows, label = ResultCollection([result]).text_tables()[0], {}, ""
    for name, cells in found.rows:
        label = f"{label}, if major" if name == "  if major" else name
        rows[label] = cells[0]
    return rows, " ".join(found.notes)


def test_the_table_gives_medians_and_says_when_runs_fall_into_two_groups():
    result = surto.simulate("rio-lockdown", seed=1, keep="outcomes")
    (rows, notes), days = table(result), result.data.peak_time.values
    major = days[result.data.major.values]
    assert rows["Peak day"].value == number(np.median(days))
    assert rows["Peak day, if major"] == (
        number(np.median(major)),
        " to ".join(map(number, np.quantile(major, [0.025, 0.975]))),
    )
    assert f"rest on {len(major)} of the runs" in notes
    early = f"{100 * np.mean(major < 150):.1f}% near 100,"
    assert f"By the time of the peak, the major outbreaks fall into two groups: {early}" in notes


def test_a_mean_is_called_a_mean():
    rows, _ = table(surto.simulate("town", runs=50, seed=1, keep="totals"))
    assert rows["Final size"].value.startswith("mean ") and rows["Final size"].spread.startswith("sd ")


def test_very_few_major_outbreaks_get_no_rows():
    scenario = builtin("sir", {"S": 999, "I": 1}, 500, beta=1.02, gamma=1)
    result = surto.simulate(scenario, runs=60, seed=1)
    (rows, notes), major = table(result), int(result.data.major.sum())
    assert 0 < major < 10 and f"only {major} of the runs" in notes
    assert not any("if major" in label for label in rows)
    swept = surto.sweep(scenario, {"beta": [1.02, 4]}, runs=60, seed=1)
    described = [cells[2].value for _, cells in ResultCollection([swept]).text_tables()[0].rows]
    assert described == ["all", f"{int(swept.data.major[1].sum())} major"]


def test_one_run_has_no_interval_and_no_median():
    rows, notes = table(surto.simulate("town", runs=1, seed=1))
    assert rows["Major outbreak"].value == "yes" and not any(cell.spread for cell in rows.values())
    assert "median" not in notes and "confidence" not in notes


@pytest.mark.parametrize(("changes", "fault"), [({}, "passed"), ({"outbreak_threshold": 100}, "unreachable")])
def test_a_threshold_that_cannot_tell_major_from_minor_gives_no_chance(changes, fault):
    scenario = surto.load("herd-immunity").replace(changes)
    for result in (surto.simulate(scenario, runs=20, seed=1), surto.exact(scenario, parts=["final_size"])):
        rows, notes = table(result)
        assert rows["Major outbreak"].value == "cannot tell" and "cannot tell major from minor" in notes
        assert result.summary()["outbreak_threshold_fault"] == fault
    assert repr(surto.sweep(scenario, {"beta": [0.05, 0.06]}, runs=20, seed=1)).count("cannot tell ") == 3


@pytest.mark.parametrize("size", [50, 200, 1000, 20_000])
def test_one_hump_is_one_group_however_long_its_tail(size):
    random = np.random.default_rng(size)
    for values in (random.normal(size=size), random.exponential(size=size), random.pareto(0.5, size)):
        assert two_groups(values) is None
    assert two_groups(random.geometric(0.7, size)) is None
    low, high = two_groups(np.append(random.normal(0, 1, size // 4), random.normal(20, 1, size)))
    assert (len(low), len(high)) == (size // 4, size)


@pytest.mark.parametrize("name", ["dengue", "two-strain", "siwr", "herd-immunity", "rio-lockdown"])
def test_no_english_is_left_in_a_portuguese_table(name):
    results = surto.solve(name), surto.simulate(name, runs=400, seed=1, keep="outcomes")
    with use_language("pt"):
        tables = ResultCollection(results).text_tables()
    for each in tables:
        texts = [*each.notes, *each.columns, *(label for label, _ in each.facts)]
        texts += [cell.value for _, cells in each.rows for cell in cells]
        assert not [text for text in texts if re.search(r"\b(the|of|so far|mean|size|tell)\b", text)]
