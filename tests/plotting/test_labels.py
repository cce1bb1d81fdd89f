"""Shortened labels stay distinct, and no entry of a legend is lost."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto.plotting.labels import shortened

LONG = [f"Adults of the district aged {ages} at the last census" for ages in ("18-39", "40-64", "65+")]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


@given(st.lists(st.text("ab (2)\n", max_size=30), max_size=30), st.integers(8, 24))
def test_shortened_labels_fit_and_are_distinct(labels, width):
    short = shortened(labels, width)
    assert len(set(short)) == len(labels) and all(len(each) <= width for each in short)


def test_a_shortened_label_shows_where_it_differs():
    assert shortened(["Young", "Adults aged 18-39", "Adults aged 65+"], 12) == [
        "Young",
        "Adult…18-39",
        "Adult…65+",
    ]
    assert shortened(LONG, 12) == ["Adu…18-39 a…", "Adu…40-64 a…", "Adu…65+ at…"]


def test_groups_are_told_apart_in_every_figure():
    groups = {"labels": LONG, "populations": [300, 200, 100], "contacts": [[1, 1, 1]] * 3}
    curve = surto.solve(surto.load("town").replace({"groups": groups, "initial": {"I": [9, 0, 0]}}))
    for labels in (
        legend(curve.plot("groups").axes[0]),
        ticks(curve.plot("attack_rates").axes[0].xaxis),
        ticks(curve.plot("contacts").axes[0].yaxis),
    ):
        assert all(ages in label for ages, label in zip(("18-39", "40-64", "65+"), labels, strict=True))


def test_compartments_and_interventions_all_have_their_entries():
    first, second = (f"people_who_are_{state}_in_the_town" for state in ("still_well", "still_ill"))
    windows = [
        {"name": name.replace("+", ""), "start": k, "end": k + 1, "scale": {"k": 0.5}}
        for k, name in enumerate([*LONG, "R"])
    ]
    scenario = surto.Scenario(
        model={
            "compartments": [first, second, "R"],
            "transitions": {
                "falls_ill": f"{first} -> {second}: k * {first}",
                "ends": f"{second} -> R: k * {second}",
            },
        },
        parameters={"k": 0.2},
        initial={first: 100},
        time={"end": 20},
        interventions=windows,
    )
    labels = legend(surto.solve(scenario).plot().axes[0])
    assert len(labels) == 7 and len(set(labels)) == 6 and labels.count("R") == 2


def test_a_legend_counts_the_interventions_that_it_has_no_room_for(words):
    windows = [{"start": k, "end": k + 1, "scale": {"beta": 0.9}} for k in range(8)]
    assert "and 3 more" in words(surto.solve(surto.load("town").replace({"interventions": windows})).plot())


@pytest.mark.parametrize(
    "values", [[2.0000001, 2.0000002], [f"2 + 0 * 1000000000 + {k} + 0 * 1000000000" for k in (1, 2)]]
)
def test_swept_values_are_told_apart(values):
    assert len(set(legend(surto.sweep("town", {"beta": values}).plot("curves").axes[0]))) == 2
