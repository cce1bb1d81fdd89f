"""The tables of a fit: its estimates, and its forecast."""

from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from surto.datasets import fits, names
from surto.errors import printable
from surto.tables.formatting import number, short_key
from surto.tables.text_table import Cell, TextTable

_LIKELIHOODS = {
    "negative-binomial": "the equations, with negative-binomial counts",
    "poisson": "the equations, with Poisson counts",
    "least-squares": "the equations, by least squares",
    "exact": "the Markov chain, by its exact likelihood",
}


def of_fit(data: xr.Dataset, summary: dict[str, Any]) -> TextTable:
    facts = [("Log-likelihood", f"{summary['log_likelihood']:,.3f}"), ("AIC", f"{summary['aic']:,.2f}")]
    if summary["sum_of_squares"] is not None:
        facts.append(("Sum of squares", f"{summary['sum_of_squares']:,.7g}"))
    checks, rows = summary["convergence"], []
    has_intervals = checks or "profile_value" in data

    def add(label: str, name: str, estimate: dict[str, Any], form: Callable[[float], str] = number) -> None:
        cells = [Cell(form(estimate["value"]))]
        if has_intervals:
            high = estimate["high"]
            is_endless = name == "fit.size" and high == data["upper_bound"].sel(key=name) and high >= 1e4
            cells.append(Cell(f"{form(estimate['low'])} to {'no limit' if is_endless else form(high)}"))
        if checks:
            r_hat, effective = checks["r_hat"].get(name), checks["ess_bulk"].get(name)
            cells += (
                [Cell(f"{r_hat:.3f}"), Cell(f"{effective:,.0f}")] if r_hat and effective else [Cell()] * 2
            )
        rows.append((label, cells))

    for (key, estimate), is_time in zip(summary["estimates"].items(), data["is_time"].values, strict=True):
        dated = is_time and names.dates(data, 0) is not None
        add(short_key(key), key, estimate, (lambda time: str(fits.moment(data, time))) if dated else number)
    r0, own = summary["R0_interval"], summary["estimates"].get("R0")
    if r0["value"] is not None and not (own and number(own["value"]) == number(r0["value"])):
        add("R0, from the model", fits.MODEL_R0 if own else "R0", r0)
    columns = ["Median" if checks else "Estimate", *["95% interval"] * bool(has_intervals)]
    columns += ["R-hat", "Effective draws"] * bool(checks)
    notes = [*_how(data, summary), *map(printable, summary["notes"])]
    return TextTable(printable(names.title(data)), facts, columns, rows, notes)


def _how(data: xr.Dataset, summary: dict[str, Any]) -> Iterator[str]:
    what = f"a final size of {summary['final_size']:,}" if "observed" not in data else _counts(data)
    model = _LIKELIHOODS[summary["likelihood"]]
    if summary["particles"]:
        model = model.replace("the equations", f"the stochastic model ({summary['particles']:,} particles)")
    yield f"This fits {model}, to {what}."
    if summary["particles"]:
        yield f"The log-likelihood has a Monte Carlo error of {summary['log_likelihood_error']:.2g}."
    if checks := summary["convergence"]:
        yield (
            f"The intervals hold the middle 95% of {checks['chains']} chains of {checks['draws']:,} draws. "
            "The log-likelihood is the greatest, with no prior."
        )
    elif "profile_value" in data:
        yield f"An interval ends where the profile log-likelihood has fallen by {data.attrs['drop']:.3g}."


def _counts(data: xr.Dataset) -> str:
    times = data["time"].values[data["used"].values.any(axis=0)]
    series = ", ".join(map(printable, data["series"].values))
    span = f"from {_when(data, times[0])} to {_when(data, times[-1])}"
    return f"{data.attrs['observations']:,} counts of {series}, {span}"


def _when(data: xr.Dataset, time: float | str) -> str:
    moment = time if isinstance(time, str) else fits.moment(data, time)
    return moment if isinstance(moment, str) else printable(f"{names.unit(data)} {moment:g}")


def of_forecast(data: xr.Dataset, summary: dict[str, Any]) -> list[TextTable]:
    """None, if no time is left after the data."""
    rows = []
    for name, found in (summary["forecast"] or {}).items():
        first, last = (_when(data, found[end]) for end in ("first", "last"))
        for label, each in (
            (f"{name}, {first} to {last}", found["total"]),
            (f"{name}, {last}", found["at_last"]),
        ):
            if each:
                ends = " to ".join(number(each[end]) for end in ("low", "high"))
                rows.append((printable(label), [Cell(number(each["value"])), Cell(ends)]))
    if not rows:
        return []
    chance = "chance in the spread, " if data.attrs["band_process"] else ""
    notes = [
        f"These are counts as they would be reported. They allow for the estimates' uncertainty, {chance}and "
        f"the scatter of reporting (seed {data.attrs['seed']}); not for a change that the scenario lacks."
    ]
    return [TextTable("The forecast", [], ["Median", "Middle 95%"], rows, notes)]
