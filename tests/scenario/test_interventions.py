import datetime
from pathlib import Path

import numpy as np
import pytest

import surto
from surto import SurtoError

from scenarios import acting, move

TOWN = surto.load("town")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"start": 6, "end": 3, "scale": {"beta": 0.5}}, r"ends \(3\) before it starts \(6\)"),
        ({"scale": {"bta": 0.5}}, "(?s)'bta', which is not a parameter.*Did you mean 'beta'"),
        ({"scale": {"beta": -1}}, "negative"),
        ({"scael": {"beta": 1}}, "Did you mean 'scale'"),
        ({"start": 3}, "does nothing"),
        ({"times": [1, 2], "set": {"beta": [1, 2, 3]}}, "3 values of beta for 2 times"),
        ({"times": [2, 1], "set": {"beta": [1, 2]}}, "must increase"),
        ({"when": "I > 5", "scale": {"beta": 0.5}}, "takes no 'when'"),
        ({"start": datetime.date(2020, 1, 1), "scale": {"beta": 0.5}}, "no time.origin"),
        (move("S", "R", at=1, fraction=30), r"(?s)from 0 to 1.*write 0\.3"),
        (move("S", "V", at=1, count=1), "'V', which is no compartment"),
        (move("S", "R", at=1, count=-1), "count of -1"),
        (move("S", "R", at=1, count=1, fraction=0.1), "either a fraction or a count"),
        (move(None, "R", at=1, fraction=0.1), "no 'from'"),
        (move("S", "R", count=1), "does not say when"),
        (move("S", "R", count=1, at=1, every=2), "takes no 'every'"),
        (move("S", "R", count=1, every=0), "must be above 0"),
        (move("S", "R", count=1, every=1e-9), "the limit is"),
        (move("S", "R", count=1, when="J > 5"), "cannot use 'J'"),
        (move("S", "R", count=1, when="t > 5"), "a start and an end"),
        (move("S", "R", count=1, at=1, name="infection"), "name of a transition"),
    ],
)
def test_a_bad_intervention_is_refused_before_any_work(table, message):
    with pytest.raises(SurtoError, match=message):
        acting(TOWN, table)


def test_an_error_points_at_the_line_of_its_own_table():
    text = Path(surto.__file__).with_name("examples").joinpath("vaccination.toml").read_text()
    Path("v.toml").write_text(text.replace("count = 10", "count = -10"))
    line = 1 + text[: text.index("count = 10")].count("\n")
    with pytest.raises(SurtoError, match=f"^v.toml:{line}: intervention 'travellers'"):
        surto.load("v.toml")


@pytest.mark.parametrize("key", ["interventions.lockdown.start", "time.end"])
@pytest.mark.parametrize(
    "text", ["13/06/2020", "6/13/20", "2020/06/13", "13-06-2020", "13.06.2020", "2020-09-31"]
)
def test_a_date_in_another_spelling_is_never_read_as_arithmetic(key, text):
    with pytest.raises(SurtoError, match="year-month-day"):
        surto.load("rio-lockdown").replace({key: text})


def test_dates_count_from_the_origin():
    (effect,) = surto.load("rio-lockdown")._resolved.system.schedule.effects
    assert (effect.times[0], effect.end) == (100, 160)


@pytest.mark.parametrize(
    ("timing", "times"),
    [
        ({"every": 10}, [15, 25, 35]),
        ({"every": 10, "start": 5}, [5, 15, 25, 35]),
        ({"every": 10, "start": -3, "end": 27}, [7, 17]),
        ({"at": [0, 5, 40]}, [5, 40]),
    ],
)
def test_moves_come_at_their_times_when_the_run_does_not_start_at_0(timing, times):
    scenario = acting(TOWN.replace({"time.start": 5}), move(None, "R", count=1, name="m", **timing))
    for data in (surto.solve(scenario).data, surto.simulate(scenario, runs=1).data):
        assert data.time.values[np.flatnonzero(data.events.sel(transition="m"))].tolist() == times


def test_dotted_keys_reach_an_intervention_by_name_or_position():
    rio = surto.load("rio-lockdown")
    assert (
        rio.replace({"interventions.lockdown.end": 170}) == rio.replace({"interventions.1.end": 170}) != rio
    )
    with pytest.raises(SurtoError, match="Did you mean 'lockdown'"):
        rio.replace({"interventions.lockdwn.end": 170})
    added = rio.replace({"interventions.masks": {"scale": {"beta": 0.5}}})
    assert surto.solve(added).summary()["R0"] == pytest.approx(2.83 / 2)


def test_runs_need_a_whole_count():
    with pytest.raises(SurtoError, match="whole individuals"):
        surto.simulate(acting(TOWN, move("S", "R", count=0.5, at=1)))
