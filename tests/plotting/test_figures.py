import numpy as np
import pytest
from matplotlib import pyplot

import surto
from surto.plotting.histograms import draw_histograms, outcome_histograms
from surto.tables.formatting import percent


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("keep", ["paths", "outcomes", "totals"])
def test_an_ensemble_is_drawn_over_the_dashed_curve(keep):
    axes = surto.simulate("measles-ilha-grande", runs=300, seed=1, keep=keep).plot().axes[0]
    (dashed,) = (line for line in axes.lines if line.get_linestyle() == "--")
    assert dashed.get_ydata().max() == pytest.approx(64.575, abs=0.01)
    legend = " ".join(text.get_text() for text in axes.get_legend().get_texts())
    assert "major runs" in legend and "minor runs" in legend and "95%" in legend


def test_minor_and_major_outbreaks_have_histograms_of_their_own():
    figure = surto.simulate("measles-ilha-grande", runs=300, seed=1).plot("outcomes")
    assert len(figure.axes) == 8
    major, minor = (axes.patches[0].get_data() for axes in figure.axes[:2])
    assert major.edges[0] > 10 and minor.edges[-1] < 12
    assert [axes.patches[0].get_data().values.sum() for axes in figure.axes] == pytest.approx([1] * 8)


def test_an_origin_puts_dates_on_the_axis():
    axes = surto.solve("covid-rio").plot("Rt").axes[0]
    assert axes.get_xlabel().startswith("Date (2020")
    assert axes.get_xlim()[0] == np.datetime64("2020-03-05").astype(int)


def test_a_window_is_shaded_at_its_dates():
    (shade,) = surto.solve("rio-lockdown").plot().axes[0].patches
    assert shade.get_x() == np.datetime64("2020-06-13").astype(int) and shade.get_width() == 60


def test_a_sweep_draws_each_key_at_the_scenarios_own_value_of_the_other():
    scan = surto.sweep("flatten-the-curve")
    infected = scan.plot().axes[1]
    assert infected.get_title("left") == "I, at gamma = 0.001"
    assert len({tuple(line.get_color()) for line in infected.lines}) == 8
    peaks = scan.plot("outcomes").axes[4].lines[0].get_ydata()
    assert peaks.tolist() == scan.data.peak.sel(beta=1e-5).values.tolist()
    np.testing.assert_array_equal(scan.plot("map").axes[0].images[0].get_array(), scan.data.peak.T)


def test_a_figure_that_the_result_lacks_is_refused():
    with pytest.raises(surto.SurtoError, match="no figure 'outcomes'"):
        surto.solve("town").plot("outcomes")


def test_a_share_reads_0_or_100_percent_only_when_it_is():
    assert [percent(share) for share in (0, 1e-5, 0.655, 0.99996, 1)] == [
        "0.0%",
        "0.001%",
        "65.5%",
        "99.996%",
        "100.0%",
    ]


def test_an_exact_result_draws_its_outcomes_and_its_bands():
    exact = surto.exact(surto.load("sis").replace({"initial.S": 19, "initial.I": 1, "beta": 0.3}))
    assert [axes.patches[0].get_data().values.sum() for axes in exact.plot().axes] == pytest.approx(
        [1] * 6, abs=2e-3
    )
    assert any(line.get_ydata()[0] == 19 for line in exact.plot("curves").axes[0].lines)
    assert exact.plot("quasi_stationary").axes[0].lines[1].get_ydata().sum() == pytest.approx(1, abs=1e-3)


def test_an_exact_result_never_passes_off_the_equations_as_its_own():
    exact = surto.exact("measles-ilha-grande", parts=["duration"])
    with pytest.raises(surto.SurtoError, match="no distribution to draw"):
        exact.plot()
    with pytest.raises(surto.SurtoError, match="no figure 'curves'"):
        exact.plot("curves")


def test_the_exact_line_is_not_drawn_over_censored_runs():
    scenario = surto.load("sis").replace({"initial.S": 25, "initial.I": 1})
    runs, exact = surto.simulate(scenario, seed=1).data, surto.exact(scenario, parts=["peak"]).data
    figure = pyplot.figure()
    draw_histograms(figure, outcome_histograms(runs, exact), None, runs, exact)
    assert [len(axes.patches) for axes in figure.axes[4:6]] == [1, 2]
