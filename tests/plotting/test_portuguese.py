"""Every kind of figure is wholly in Portuguese, but for the user's own labels."""

import json
import re
from pathlib import Path

import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import surto
from surto.locale import use_language
from surto.plotting import ticks

pytestmark = pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")

VILLAGE, TOWN = surto.load("measles-ilha-grande"), surto.load("town")
FAST = TOWN.replace({"beta": 500, "gamma": 10})
SIS = surto.load("sis").replace({"initial.S": 19, "initial.I": 1, "beta": 0.3})
WINDOWS = [{"start": k, "end": k + 1, "scale": {"beta": 0.9}} for k in range(8)]
GRID = {"beta": [1.5, 2.5], "gamma": [0.5, 0.75]}


def monthly_cases():
    rows = [f"2024-0{month}-01,{'' if month == 3 else month}" for month in range(1, 8)]
    Path("series.csv").write_text("\n".join(["date,cases", *rows]))
    return surto.read_cases("series.csv")


RESULTS = {
    "ode": lambda: surto.solve(TOWN.replace({"interventions": WINDOWS}), averted=True),
    "dates": lambda: surto.solve("rio-lockdown"),
    "populations": lambda: surto.simulate("ross-macdonald", runs=12, seed=1),
    "runs": lambda: surto.simulate(VILLAGE, runs=60, seed=1),
    "few runs": lambda: surto.simulate(FAST, runs=2, seed=1, keep="outcomes"),
    "exact": lambda: surto.exact(SIS),
    "exact size": lambda: surto.exact(VILLAGE, parts=["final_size"]),
    "patches": lambda: surto.solve("ring-of-towns"),
    "groups": lambda: surto.simulate("school-closure", runs=3, seed=1, method="tau"),
    "space": lambda: surto.simulate("moving-agents-ten", runs=1, seed=1),
    "network": lambda: surto.simulate("small-world", runs=12, seed=1),
    "sweep": lambda: surto.sweep(FAST, {"beta": [12, 500], "gamma": [9.5, 10]}),
    "sweep of runs": lambda: surto.sweep(TOWN, GRID, runs=12, seed=1),
    "sensitivity": lambda: surto.sensitivity("sir", samples=64, seed=1),
    "solvers": lambda: surto.compare("sir"),
    "cases": monthly_cases,
    "fit": lambda: surto.fit("boarding-school", seed=1),
    "posterior": lambda: surto.fit("boarding-school", method="mcmc", draws=200, seed=1),
}
IN_BOTH_LANGUAGES = {"a", "as", "chance", "chances", "data", "final", "log", "total", "use"}
SYMBOLS_AND_KEYS = {"e", "ms", "n", "r", "rt", "keep", "paths", "time", "step"}
MONTHS_IN_BOTH = {"jan", "mar", "jun", "jul", "nov"}


def texts(result, figure_name, language):
    """List a figure's title and then its other visible texts. Tick labels exist only once it is rendered."""
    with use_language(language):
        figure = result.plot(figure_name)
        figure.draw_without_rendering()
    pyplot.close(figure)
    visible = [text.get_text() for text in figure.findobj(Text) if text.get_visible()]
    return [figure.get_suptitle(), *(text for text in visible if text != figure.get_suptitle())]


def vocabulary(*lines):
    return set(re.findall(r"[^\W\d_]+", " ".join(lines).lower()))


def users_own_labels(data):
    """List the names that the user chose, and those of methods, which are the same in every language."""
    dims = [dim for dim in ("patch", "group", "key", "series", "method") if dim in data]
    labels = [str(label) for dim in dims for label in data[dim].values]
    if "scenario" not in data.attrs:
        return labels
    values = json.loads(data.attrs["scenario"])
    labels += [table.get("name", "") for table in values.get("interventions", ())]
    contacts = values.get("groups", {}).get("contacts")
    labels += list(contacts) if isinstance(contacts, dict) else []
    return [*labels, *values["parameters"], data.attrs["compartments"], data.attrs.get("outputs", "")]


@pytest.mark.parametrize("kind", RESULTS)
def test_no_english_is_left_in_any_figure(kind):
    result = RESULTS[kind]()
    allowed = (
        IN_BOTH_LANGUAGES | SYMBOLS_AND_KEYS | MONTHS_IN_BOTH | vocabulary(*users_own_labels(result.data))
    )
    for name in (name.removeprefix(f"{result._command}_") for name in result._drawings()):
        english, portuguese = (texts(result, name, language) for language in ("en", "pt"))
        assert portuguese[0] != english[0] or kind == "cases"  # The others have the titles of examples.
        assert (vocabulary(*english[1:]) & vocabulary(*portuguese[1:])) - allowed == set(), name
        assert not [text for text in portuguese if re.fullmatch(r"[-−]?\d+\.(\d\d?|\d{4,})%?", text)], name


def test_ticks_have_decimal_commas_and_portuguese_months():
    assert {"fev", "abr"} & vocabulary(*texts(monthly_cases(), None, "pt"))
    with use_language("pt"):
        assert ticks.Plain().format_ticks([0, 0.5, 1234.5]) == ["0", "0,5", "1.234,5"]
        assert ticks.Plain().format_ticks([0, 5e5, 1.5e6]) == ["0", "0,5 mi", "1,5 mi"]


def test_a_users_labels_are_untouched_even_if_they_are_phrases_of_ours():
    groups = {"labels": ["Median", "1.5", "May"], "populations": [300, 200, 100], "contacts": [[1, 1, 1]] * 3}
    windows = [WINDOWS[0] | {"name": "Exact"}, WINDOWS[1]]
    changes = {"title": "Peak", "groups": groups, "initial": {"I": [9, 0, 0]}, "interventions": windows}
    result = surto.solve(TOWN.replace(changes))
    assert {"Peak", "Median", "1.5", "May", "Exact", "intervenção 2"} <= set(texts(result, "groups", "pt"))
    assert {"Median", "1.5", "May"} <= set(texts(result, "contacts", "pt"))
