"""The whole distribution of the final size is drawn with its overall probabilities."""

from pathlib import Path

import numpy as np
import pytest

import surto
from surto.cli.main import execute

VILLAGE = surto.load("measles-ilha-grande")
CITY = surto.load("town").replace({"initial.S": 3_000_000, "initial.I": 1, "time.end": 80})


def bars(figure):
    """Return the heights of the stacked bars, and their edges."""
    return figure.axes[0].patches[-1].get_data()[:2]


def test_the_exact_chance_of_a_single_case_is_its_overall_chance(words):
    figure = surto.exact(VILLAGE, parts=["final_size"]).plot("final_size")
    heights, edges = bars(figure)
    assert edges[:2].tolist() == [0.5, 1.5] and heights[0] == pytest.approx(0.25591883, abs=1e-8)
    assert heights.sum() == pytest.approx(1, abs=2e-5)  # Each tail may lose 1e-5.
    assert {"Minor: 34.5%", "Major: 65.5%"} <= set(words(figure))


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
@pytest.mark.parametrize(("scenario", "method"), [(VILLAGE, "ssa"), (CITY, "tau")], ids=["village", "city"])
def test_each_bar_is_the_share_of_all_runs_within_it(scenario, method, keep, words):
    options = {"runs": 200, "seed": 1, "method": method}
    sizes = surto.simulate(scenario, **options).data.final_size.values
    figure = surto.simulate(scenario, keep=keep, **options).plot("final_size")
    heights, edges = bars(figure)
    assert heights == pytest.approx(np.histogram(sizes, edges)[0] / 200) and heights.sum() == pytest.approx(1)
    assert heights[0] == (sizes == 1).mean() and len(heights) <= 300
    assert figure.axes[0].get_xscale() == ("log" if scenario is CITY else "linear")
    assert "Share of runs" in words(figure)


def test_the_halves_say_that_they_are_conditional(words):
    figure = surto.simulate(VILLAGE, runs=100, seed=1).plot("outcomes")
    assert [axes.get_ylabel() for axes in figure.axes[:2]] == ["Share,\nif major", "Share,\nif minor"]
    assert any("not overall chances" in text for text in words(figure))


def test_a_folder_and_its_report_have_the_figure():
    assert execute(["exact", "measles-ilha-grande", "--part", "final_size", "--out", "out"]) == 0
    assert Path("out/final_size.png").exists() and Path("out/final_size.svg").exists()
    assert "The whole distribution of the final size" in Path("out/report.html").read_text("utf-8")
