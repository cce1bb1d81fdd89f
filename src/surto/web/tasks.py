"""The work that the page asks of a worker process.

A task is a generator function that `workers.py` finds by name. Its last argument is a progress callback.
It yields plain values, each of which replaces the last, so that the page can show early results.
"""

import math
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import surto
from surto.locale import N_, Message
from surto.locale.attributes import read_messages
from surto.web.sliders import Slider, sliders
from surto.web.view import Changes, Line, View

MAX_INDIVIDUALS, MAX_STRATA = 100_000, 2_000
EXACT_SECONDS = 20

_SEED, _THREADS = 1, 2
_MAX_TIMES, _MAX_FRAMES, _MAX_FILMED_PEOPLE, _BARS, _MAX_COMPARTMENTS = 250, 80, 1500, 50, 7
_QUANTILES = ["2.5%", "25%", "50%", "75%", "97.5%"]

_TAU_NOTE = N_("With groups or towns the runs are by tau-leaping, which is approximate.")
_CENSORED_NOTE = N_(
    "Some runs still have infection at the end: they count with their values then, "
    "and the exact distribution is left out."
)
_NO_EXACT_NOTE = N_("The exact distribution is out of reach for this scenario.")

Progress = Callable[[float], None]
_Result = Any  # The classes of results are not among the public names.


class _Stage(NamedTuple):
    """The work done so far on a scenario."""

    scenario: surto.Scenario
    """The user's scenario, at no more output times than a chart needs."""
    results: list[_Result]
    """The ODE solution, then the runs, and then the exact distribution of the final size."""
    notes: list[Message]


class _TooSlow(Exception):
    """Raised from the progress callback to abandon the exact distribution."""


def read(text: str, progress: Progress) -> Iterator[list[Slider]]:
    """Check a scenario's text, and yield its sliders."""
    yield sliders(surto.Scenario.from_toml(text))


def view(text: str, changes: Changes, runs: int, progress: Progress) -> Iterator[View]:
    """Yield the view after the ODE solution, the runs, the exact distribution and any film.

    Each is the one before with more keys. `changes` holds the sliders that were moved, by dotted key. The
    film shows the people of one run, and is made only for a scenario with a [space].
    """
    latest: View = {"changes": changes}
    for stage in _stages(_changed(text, changes), runs, progress):
        if "ode" not in latest:
            latest |= _ode_view(stage.scenario, stage.results[0])
        elif "runs" not in latest:
            latest |= _runs_view(stage.results[1], latest)
        elif len(stage.results) > 2:
            latest |= _exact_view(stage.results[2], latest["edges"])
        warnings = [x for result in stage.results[:2] for x in read_messages(result.data.attrs, "warnings")]
        latest |= {"notes": stage.notes, "warnings": list(dict.fromkeys(warnings))}
        yield latest
    if space := tomllib.loads(stage.scenario.to_toml()).get("space"):
        yield latest | {"film": _film(stage.scenario, space["side"], latest, progress)}


def scenario(text: str, changes: Changes, runs: int, lang: str, progress: Progress) -> Iterator[str]:
    """Yield the scenario file to download. With no changes it is the user's own text, with its comments.

    It takes `runs`, `lang` and `progress` only because every download task is called alike.
    """
    yield _changed(text, changes).to_toml() if changes else text


def numbers(text: str, changes: Changes, runs: int, lang: str, progress: Progress) -> Iterator[str]:
    """Yield a CSV file with a row for each time: the ODE solution, and the mean and quantiles of the runs.

    The columns are "equations.NAME", and "all_runs.NAME.STATISTIC". A model with infected compartments also
    has their sum, "prevalence", and the same columns for its major outbreaks, as "major_runs".
    """
    *_, stage = _stages(_changed(text, changes), runs, progress, with_exact=False)
    model, (ode, ensemble) = stage.scenario.model, (result.data for result in stage.results)
    columns = {"time": ode["time"].values} | {f"equations.{x}": _total(ode, [x]) for x in model.compartments}
    for name in [*model.compartments, *["prevalence"] * bool(model.infected)]:
        for kind in ("all", "major") if model.infected else ("all",):
            for statistic in ("mean", *_QUANTILES):
                line = ensemble[name].sel(outbreak=kind, statistic=statistic).values
                columns[f"{kind}_runs.{name}.{statistic}"] = line
    yield pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")


def report(text: str, changes: Changes, runs: int, lang: str, progress: Progress) -> Iterator[str]:
    """Yield the HTML report to download."""
    *_, stage = _stages(_changed(text, changes), runs, progress)
    yield surto.report(*stage.results, lang=lang)


def _changed(text: str, changes: Changes) -> surto.Scenario:
    """Read a scenario's text, and apply the sliders' changes to it."""
    original = surto.Scenario.from_toml(text)
    return original.replace(changes) if changes else original


def _stages(
    scenario: surto.Scenario, runs: int, progress: Progress, with_exact: bool = True
) -> Iterator[_Stage]:
    """Solve the ODEs, simulate, and try for the exact distribution, yielding what is known after each.

    The output step is first widened to give at most `_MAX_TIMES` steps, and a scenario that is too large for
    the page is refused. The solver reports a progress of 0, which only lets the job be stopped. Groups or
    patches are simulated by tau-leaping, unless they hold individuals.

    The exact distribution of the final size is tried only `with_exact`, and for a model with infected
    compartments. A note takes its place if over 1% of the runs are censored (still infected at the end), if
    it is refused, or if it takes over `EXACT_SECONDS`.
    """
    ode = surto.solve(scenario, averted=True, progress=lambda share: progress(0))
    if (steps := ode.data.sizes["time"] - 1) > _MAX_TIMES:
        step = float(ode.data["time"][1] - ode.data["time"][0]) * math.ceil(steps / _MAX_TIMES)
        scenario = scenario.replace({"time.step": step})
        ode = surto.solve(scenario, averted=True, progress=lambda share: progress(0))
    strata = math.prod(ode.data.sizes.get(dim, 1) for dim in ("patch", "group"))
    people = _total(ode.data, scenario.model.compartments)[0]
    has_individuals = "individuals" in ode.summary()
    if strata > MAX_STRATA or (has_individuals and people > MAX_INDIVIDUALS):
        cause = N_(
            "the page takes up to {strata:,} patches and groups, or {people:,} individuals; "
            "`surto run` takes more",
            strata=MAX_STRATA,
            people=MAX_INDIVIDUALS,
        )
        raise surto.SurtoError(cause)
    yield _Stage(scenario, [ode], [])

    method, notes = ("tau", [_TAU_NOTE]) if strata > 1 and not has_individuals else ("ssa", [])
    ensemble = surto.simulate(
        scenario, runs=runs, seed=_SEED, method=method, keep="outcomes", threads=_THREADS, progress=progress
    )
    yield _Stage(scenario, [ode, ensemble], notes)

    if not with_exact or not scenario.model.infected:
        return
    if ensemble.data["censored"].mean() > 0.01:
        yield _Stage(scenario, [ode, ensemble], [*notes, _CENSORED_NOTE])
        return
    deadline = time.monotonic() + EXACT_SECONDS

    def timed_progress(share: float) -> None:
        progress(share)
        if time.monotonic() > deadline:
            raise _TooSlow

    try:
        exact = surto.exact(scenario, parts=["final_size"], progress=timed_progress)
        yield _Stage(scenario, [ode, ensemble, exact], notes)
    except (surto.SurtoError, _TooSlow):
        yield _Stage(scenario, [ode, ensemble], [*notes, _NO_EXACT_NOTE])


def _total(ode: xr.Dataset, compartments: Iterable[str]) -> np.ndarray:
    """Sum the ODE solution over these compartments and over any patches and groups, at each time."""
    by_compartment = [ode[name].values.reshape(ode.sizes["time"], -1).sum(axis=1) for name in compartments]
    return np.asarray(np.sum(by_compartment, axis=0))


def _line(values: Iterable[float]) -> Line:
    """Round values to five significant digits for a chart, with None for any that is not finite."""
    return [float(f"{x:.5g}") if math.isfinite(x) else None for x in values]


def _histogram(shares: Iterable[float]) -> list[float]:
    """Round a histogram's shares to five significant digits."""
    return [float(f"{x:.5g}") for x in shares]


def _settling_time(times: np.ndarray, lines: ArrayLike) -> float:
    """Return the time at which a chart of lines[line, time] can end, since little changes after it.

    A line has settled once it stays as near its final value as 0.2% of its greatest distance from it. The
    result is later than the last unsettled time by a margin of 10% and two steps, but within `times`. If no
    line moves, it is the last time.
    """
    moved = np.nan_to_num(np.abs(np.array(lines) - np.array(lines)[:, -1:]))
    active = np.flatnonzero((moved > 2e-3 * moved.max(axis=1, keepdims=True)).any(axis=0))
    return float(times[min(int(1.1 * active[-1]) + 2, len(times) - 1) if len(active) else -1])


def _ode_view(scenario: surto.Scenario, ode: _Result) -> View:
    """Return the part of a view that comes from the ODE solution, summed over any groups and patches.

    Only the first `_MAX_COMPARTMENTS` get a line. The baseline is the number infected with no interventions,
    if the result has it.
    """
    model, data = scenario.model, ode.data
    totals = {name: _total(data, [name]) for name in model.compartments}
    baseline = data.get("doing_nothing.prevalence")
    return {
        "title": scenario.title,
        "unit": scenario.time["unit"],
        "names": list(model.compartments),
        "times": data["time"].values.tolist(),
        "ode": ode.summary(),
        "infected": _line(_total(data, model.infected)) if model.infected else None,
        "baseline": None if baseline is None else _line(baseline.values),
        "compartments": {name: _line(totals[name]) for name in model.compartments[:_MAX_COMPARTMENTS]},
        "until": _settling_time(data["time"].values, list(totals.values())),
    }


def _runs_view(runs: _Result, so_far: View) -> View:
    """Return what the runs add to a view. The bands are of the major outbreaks, if there are any.

    `so_far` is the view of the ODE solution. A band is an array [quantile, time] of the `_QUANTILES`, so its
    row 2 is the median. The charts are extended until the compartments' medians and the top of the infected's
    band have settled.

    The histogram of all the runs' final sizes has about `_BARS` bars or fewer, each a whole number of cases
    wide, with edges halfway between whole numbers. It starts at 0, or at the smallest size if that is over
    half the largest, and goes a tenth of their range past the largest.
    """
    data, summary, times = runs.data, runs.summary(), runs.data["time"].values
    kind = "major" if summary["outbreak_probability"] else "all"
    rows = data.indexes["outbreak"].get_loc(kind), data.indexes["statistic"].get_indexer(_QUANTILES)
    bands = {name: data[name].values[rows] for name in so_far["compartments"]}
    until = max(so_far["until"], _settling_time(times, [band[2] for band in bands.values()]))
    added: View = {"runs": summary, "until": until}
    added["compartment_bands"] = {name: [_line(band[0]), _line(band[-1])] for name, band in bands.items()}
    if so_far["infected"] is None:
        return added
    band, sizes = data["prevalence"].values[rows], data["final_size"].values
    low = int(sizes.min()) if sizes.min() > sizes.max() / 2 else 0
    high = sizes.max() + 0.1 * np.ptp(sizes)
    width = (int(high) - low) // _BARS + 1
    edges = low - 0.5 + width * np.arange((high - low) // width + 2)
    added |= {
        "band": list(map(_line, band)),
        "until": max(until, _settling_time(times, band[-1:])),
        "edges": edges.tolist(),
        "shares": _histogram(np.histogram(sizes, edges)[0] / len(sizes)),
    }
    return added


def _exact_view(exact: _Result, edges: list[float]) -> View:
    """Return what the exact distribution of the final size adds to a view.

    That is the probability of a major outbreak, and the probability in each bar of the runs' histogram, whose
    `edges` are given.
    """
    sizes, probabilities = exact.data["final_size_value"].values, exact.data["final_size_law"].values
    shares = _histogram(np.histogram(sizes, edges, weights=probabilities)[0])
    return {"exact_probability": exact.summary()["outbreak_probability"], "exact_shares": shares}


def _film(scenario: surto.Scenario, side: float | str, so_far: View, progress: Progress) -> dict[str, object]:
    """Simulate the first run again, and return its frames, with positions in thousandths of the side.

    If the side of the space is an expression, the largest coordinate stands in for it. The frames are evenly
    spaced up to where the charts of the view `so_far` end. There are at most `_MAX_FRAMES`, of at most
    `_MAX_FILMED_PEOPLE` people. For each frame, "positions" lists x, y, x, y and so on, and "states" the
    index of each person's compartment.
    """
    times = [t for t in so_far["times"] if t <= so_far["until"]]
    filmed = scenario.replace({"space.snapshots": times[:: math.ceil(len(times) / _MAX_FRAMES)]})
    data = surto.simulate(filmed, runs=1, seed=_SEED, keep="outcomes", progress=progress).data
    data = data.isel(person=slice(None, None, math.ceil(data.sizes["person"] / _MAX_FILMED_PEOPLE) or 1))
    positions = np.nan_to_num(data["position"].values)
    side = positions.max() if isinstance(side, str) else side
    return {
        "times": data["snapshot"].values.tolist(),
        "positions": (1000 * positions / side).round().astype(int).reshape(len(positions), -1).tolist(),
        "states": data["state"].values.tolist(),
    }
