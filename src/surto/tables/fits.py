"""The tables of a fit: its estimates, and its forecast."""

from collections.abc import Callable, Iterator

import xarray as xr

from surto.datasets import fits, names
from surto.datasets.names import Summary
from surto.errors import printable
from surto.locale import N_, _, localise_digits, translate
from surto.locale.attributes import read_messages
from surto.locale.scenario_text import unit_name
from surto.tables.formatting import interval, number, short_key, title
from surto.tables.text_table import Cell, TextTable

_LIKELIHOODS = {
    "negative-binomial": N_("with negative-binomial counts"),
    "poisson": N_("with Poisson counts"),
    "least-squares": N_("by least squares"),
    "exact": N_("by its exact likelihood"),
}


def estimates_table(data: xr.Dataset, summary: Summary) -> TextTable:
    """Return a row for each estimate and for R0, with any intervals and any checks of MCMC's convergence.

    The model's R0 has no row if it is undefined, or if an estimated key "R0" already shows the same number.
    """
    facts = [(_("Log-likelihood"), f"{summary['log_likelihood']:,.3f}"), ("AIC", f"{summary['aic']:,.2f}")]
    if summary["sum_of_squares"] is not None:
        facts.append((_("Sum of squares"), f"{summary['sum_of_squares']:,.7g}"))
    checks, rows = summary["convergence"], []
    has_intervals = checks or "profile_value" in data

    def add(label: str, name: str, estimate: Summary, show: Callable[[float], str] = number) -> None:
        """Append the row of the quantity `name`, whose values `show` formats.

        "fit.size" is the negative binomial's size, which gives Poisson counts as it grows. If its interval
        reaches a search bound of 10,000 or more, it is shown as having no upper limit.
        """
        texts = [show(estimate["value"])]
        if has_intervals:
            low, high = estimate["low"], estimate["high"]
            is_endless = name == "fit.size" and high == data["upper_bound"].sel(key=name) and high >= 1e4
            texts.append(
                _("{low} to no limit", low=show(low)) if is_endless else interval(show(low), show(high))
            )
        if checks:
            r_hat, effective = checks["r_hat"].get(name), checks["ess_bulk"].get(name)
            texts += map(
                localise_digits, [f"{r_hat:.3f}", f"{effective:,.0f}"] if r_hat and effective else ["", ""]
            )
        rows.append((label, list(map(Cell, texts))))

    for (key, estimate), is_time in zip(summary["estimates"].items(), data["is_time"].values, strict=True):
        is_date = is_time and names.dates(data, 0) is not None
        add(short_key(key), key, estimate, (lambda time: str(fits.moment(data, time))) if is_date else number)
    r0, parameter = summary["R0_interval"], summary["estimates"].get("R0")
    if r0["value"] is not None and not (parameter and number(parameter["value"]) == number(r0["value"])):
        add(_("R0, from the model"), fits.MODEL_R0 if parameter else "R0", r0)
    if (rt := summary["Rt"]) and rt["value"] is not None:
        add(_("Rt, {time}", time=_when(data, rt["time"])), "Rt", rt)
    columns = [_("Median") if checks else _("Estimate"), *([_("95% interval")] if has_intervals else [])]
    columns += ["R-hat", _("Effective draws")] if checks else []
    notes = [
        *_method_notes(data, summary),
        *(printable(translate(x)) for x in read_messages(data.attrs, "notes")),
    ]
    return TextTable(title(data), [(label, localise_digits(x)) for label, x in facts], columns, rows, notes)


def _method_notes(data: xr.Dataset, summary: Summary) -> Iterator[str]:
    """Yield the notes that say what was fitted to which data, and what the intervals mean."""
    model = _("the Markov chain") if summary["likelihood"] == "exact" else _("the equations")
    if data.attrs.get("drifts"):
        model = _("the ODEs with drift (a Kalman filter)")
    if summary["particles"]:
        model = _("the stochastic model ({n:,} particles)", n=summary["particles"])
    counts = (
        _fitted_counts(data) if "observed" in data else _("a final size of {n:,}", n=summary["final_size"])
    )
    yield _(
        "This fits {model}, {how}, to {data}.",
        model=model,
        how=_LIKELIHOODS[summary["likelihood"]],
        data=counts,
    )
    if summary["particles"]:
        yield _("The log-likelihood has a Monte Carlo error of {sd:.2g}.", sd=summary["log_likelihood_error"])
    if checks := summary["convergence"]:
        yield _(
            "The intervals hold the middle 95% of {chains} chains of {draws:,} draws. "
            "The log-likelihood is the greatest, with no prior.",
            chains=checks["chains"],
            draws=checks["draws"],
        )
    elif "profile_value" in data:
        yield _(
            "An interval ends where the profile log-likelihood has fallen by {x:.3g}.", x=data.attrs["drop"]
        )


def _fitted_counts(data: xr.Dataset) -> str:
    """Describe the counts that were fitted: how many, of which series, and their first and last times."""
    first, last = (_when(data, x) for x in data["time"].values[data["used"].values.any(axis=0)][[0, -1]])
    n, series = data.attrs["observations"], ", ".join(map(printable, data["series"].values))
    return _("{n:,} counts of {series}, from {first} to {last}", n=n, series=series, first=first, last=last)


def _when(data: xr.Dataset, time: float | str) -> str:
    """Return a time as a date if the scenario has an origin, or else as in "day 12".

    A time that is text is a date already, and is unchanged.
    """
    moment = time if isinstance(time, str) else fits.moment(data, time)
    return (
        moment
        if isinstance(moment, str)
        else printable(f"{unit_name(names.unit(data))} {localise_digits(f'{moment:g}')}")
    )


def forecast_tables(data: xr.Dataset, summary: Summary) -> list[TextTable]:
    """Return the table of the forecast, or no table if the time span ends with the data.

    Each series has a row for its count at the last time, after one for its total if it counts events.
    """
    rows = []
    for name, forecast in (summary["forecast"] or {}).items():
        first, last = (_when(data, forecast[end]) for end in ("first", "last"))
        for when, counts in ((interval(first, last), forecast["total"]), (last, forecast["at_last"])):
            if counts:
                ends = interval(number(counts["low"]), number(counts["high"]))
                rows.append((printable(f"{name}, {when}"), [Cell(number(counts["value"])), Cell(ends)]))
    note = _(
        "These are counts as they would be reported. They allow for the estimates' uncertainty, {process}and "
        "the scatter of reporting (seed {seed}); not for a change that the scenario lacks.",
        process=(_("chance in the spread, ") if data.attrs.get("band_process") else "")
        + (_("further drift, ") if data.attrs.get("drifts") else ""),
        seed=data.attrs["seed"],
    )
    return [TextTable(_("The forecast"), [], [_("Median"), _("Middle 95%")], rows, [note])] if rows else []
