"""The work that the page asks for. A task yields plain values, each of which says more than the last."""

import math
import time
import tomllib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import surto
from surto.web.sliders import sliders

INDIVIDUALS, PARTS = 100_000, 2_000
EXACT_SECONDS = 20

_SEED, _THREADS = 1, 2
_TIMES, _FRAMES, _FILMED, _BARS, _SERIES = 250, 80, 1500, 50, 7
_BAND = ["2.5%", "25%", "50%", "75%", "97.5%"]

Progress = Callable[[float], None]
View = dict[str, Any]


class _TooSlow(Exception):
    pass


def read(text: str, progress: Progress) -> Iterator[list[Any]]:
    yield sliders(surto.Scenario.from_toml(text))


def view(text: str, changes: dict[str, float], runs: int, progress: Progress) -> Iterator[View]:
    found: View = {"changes": changes, "warnings": []}
    for results, notes in _results(_scenario(text, changes), runs, progress):
        if "curve" not in found:
            found |= _curve(*results)
        elif "runs" not in found:
            found |= _runs(results[2], found)
        elif len(results) > 3:
            found |= _law(results[3], found)
        warnings = [x for name in ("curve", "runs") if name in found for x in found[name]["warnings"]]
        found |= {"notes": notes, "warnings": list(dict.fromkeys(warnings))}
        yield found
    if "runs" in found and "space" in (values := tomllib.loads(results[0].to_toml())):
        yield found | {"film": _film(results[0], values["space"], found, progress)}


def scenario(text: str, changes: dict[str, float], runs: int, lang: str, progress: Progress) -> Iterator[str]:
    yield _scenario(text, changes).to_toml() if changes else text


def numbers(text: str, changes: dict[str, float], runs: int, lang: str, progress: Progress) -> Iterator[str]:
    """A row for each time: the equations, and the quantiles of the runs."""
    *_, (results, _) = _results(_scenario(text, changes), runs, progress, with_law=False)
    model, curve = results[0].model, results[1].data
    columns = {"time": curve["time"].values}
    for name in model.compartments:
        columns[f"equations.{name}"] = _total(curve, [name])
    for data in (each.data for each in results[2:]):
        for name in [*model.compartments, *["prevalence"] * bool(model.infected)]:
            for kind in ("all", "major") if model.infected else ("all",):
                for statistic in ("mean", *_BAND):
                    band = data[name].sel(outbreak=kind, statistic=statistic).values
                    columns[f"{kind}_runs.{name}.{statistic}"] = band
    yield pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")


def report(text: str, changes: dict[str, float], runs: int, lang: str, progress: Progress) -> Iterator[str]:
    *_, (results, _) = _results(_scenario(text, changes), runs, progress)
    yield surto.report(*results[1:], lang=lang)


def _scenario(text: str, changes: dict[str, float]) -> surto.Scenario:
    found = surto.Scenario.from_toml(text)
    return found.replace(changes) if changes else found


def _results(
    scenario: surto.Scenario, runs: int, progress: Progress, with_law: bool = True
) -> Iterator[tuple[list[Any], list[str]]]:
    """The scenario at fewer times and its curve; then its runs too; then its law. And notes on them."""
    curve = surto.solve(scenario, averted=True, progress=lambda share: progress(0))
    if (count := curve.data.sizes["time"] - 1) > _TIMES:
        step = float(curve.data["time"][1] - curve.data["time"][0]) * math.ceil(count / _TIMES)
        scenario = scenario.replace({"time.step": step})
        curve = surto.solve(scenario, averted=True, progress=lambda share: progress(0))
    parts = math.prod(curve.data.sizes.get(dim, 1) for dim in ("patch", "group"))
    people = _total(curve.data, list(scenario.model.compartments))[0]
    by_person = "individuals" in curve.summary()
    if parts > PARTS or (by_person and people > INDIVIDUALS):
        cause = f"the page takes up to {PARTS:,} patches and groups, or {INDIVIDUALS:,} individuals"
        raise surto.SurtoError(f"{cause}; `surto run` takes more")
    results: list[Any] = [scenario, curve]
    yield results, []

    method = "tau" if parts > 1 and not by_person else "ssa"
    notes = ["tau"] * (method == "tau")
    options: Any = {"runs": runs, "seed": _SEED, "method": method, "keep": "outcomes", "threads": _THREADS}
    results = [*results, surto.simulate(scenario, **options, progress=progress)]
    yield results, notes

    if not with_law or not scenario.model.infected:
        return
    if results[2].data["censored"].mean() > 0.01:
        yield results, [*notes, "censored"]
        return
    deadline = time.monotonic() + EXACT_SECONDS

    def watch(share: float) -> None:
        progress(share)
        if time.monotonic() > deadline:
            raise _TooSlow

    try:
        yield [*results, surto.exact(scenario, parts=["final_size"], progress=watch)], notes
    except (surto.SurtoError, _TooSlow):
        yield results, [*notes, "no law"]


def _total(data: Any, names: list[str]) -> np.ndarray:
    """Over these compartments, and any patches and groups."""
    return np.sum([data[name].values.reshape(data.sizes["time"], -1).sum(axis=1) for name in names], axis=0)


def _short(values: Any) -> list[float | None]:
    return [float(f"{x:.5g}") if math.isfinite(x) else None for x in values]


def _curve(scenario: surto.Scenario, curve: Any) -> View:
    model, data = scenario.model, curve.data
    infected = _total(data, list(model.infected)) if model.infected else None
    totals = {name: _total(data, [name]) for name in model.compartments}
    idle = data.get("doing_nothing.prevalence")
    return {
        "title": scenario.title,
        "unit": scenario.time["unit"],
        "names": list(model.compartments),
        "times": data["time"].values.tolist(),
        "curve": curve.summary(),
        "infected": None if infected is None else _short(infected),
        "idle": None if idle is None else _short(idle.values),
        "compartments": {name: _short(totals[name]) for name in model.compartments[:_SERIES]},
        "until": _settled(data["time"].values, list(totals.values())),
    }


def _settled(times: np.ndarray, lines: Any) -> float:
    """The time after which little changes."""
    moved = np.nan_to_num(np.abs(np.array(lines) - np.array(lines)[:, -1:]))
    active = np.flatnonzero((moved > 2e-3 * moved.max(axis=1, keepdims=True)).any(axis=0))
    return float(times[min(int(1.1 * active[-1]) + 2, len(times) - 1) if len(active) else -1])


def _runs(runs: Any, found: View) -> View:
    data, summary = runs.data, runs.summary()
    kind = "major" if summary["outbreak_probability"] else "all"
    at = data.indexes["outbreak"].get_loc(kind), data.indexes["statistic"].get_indexer(_BAND)
    bands = {name: data[name].values[at] for name in found["compartments"]}
    until = max(found["until"], _settled(data["time"].values, [band[2] for band in bands.values()]))
    more = {"runs": summary, "whose": kind, "until": until}
    more["compartment_bands"] = {name: [_short(band[0]), _short(band[-1])] for name, band in bands.items()}
    if found["infected"] is None:
        return more
    band, sizes = data["prevalence"].values[at], data["final_size"].values
    low = int(sizes.min()) if sizes.min() > sizes.max() / 2 else 0
    high = sizes.max() + 0.1 * np.ptp(sizes)
    width = (int(high) - low) // _BARS + 1
    edges = low - 0.5 + width * np.arange((high - low) // width + 2)
    return more | {
        "band": list(map(_short, band)),
        "until": max(until, _settled(data["time"].values, band[-1:])),
        "edges": edges.tolist(),
        "shares": _short(np.histogram(sizes, edges)[0] / len(sizes)),
    }


def _law(law: Any, found: View) -> View:
    sizes, chances = law.data["final_size_value"].values, law.data["final_size_law"].values
    exact = _short(np.histogram(sizes, found["edges"], weights=chances)[0])
    return {"exact_probability": law.summary()["outbreak_probability"], "exact": exact}


def _film(scenario: surto.Scenario, space: dict[str, Any], found: View, progress: Progress) -> View:
    """The first run, with positions in thousandths of the side."""
    times = [each for each in found["times"] if each <= found["until"]]
    filmed = scenario.replace({"space.snapshots": times[:: math.ceil(len(times) / _FRAMES)]})
    data = surto.simulate(filmed, runs=1, seed=_SEED, keep="outcomes", progress=progress).data
    data = data.isel(person=slice(None, None, math.ceil(data.sizes["person"] / _FILMED) or 1))
    positions = np.nan_to_num(data["position"].values)
    side = space["side"] if not isinstance(space["side"], str) else positions.max()
    return {
        "times": data["snapshot"].values.tolist(),
        "places": (1000 * positions / side).round().astype(int).reshape(len(positions), -1).tolist(),
        "states": data["state"].values.tolist(),
    }
