"""The tables of the scores of forecasts."""

import math

import pandas as pd
import xarray as xr

from surto.datasets import names, places
from surto.datasets.fits import moment
from surto.locale import _, localise_digits
from surto.tables.formatting import interval, number
from surto.tables.places import place_name, stored_notes, when
from surto.tables.text_table import Cell, TextTable


def score_tables(data: xr.Dataset) -> list[TextTable]:
    """Return the table of scores by horizon and, if there are several places, that by place."""
    title = ": ".join(filter(None, [_("The scores"), names.title(data)]))
    by_place = places.mean_scores(data, "place").sort_values("wis", ascending=False, kind="stable")
    rows = [(place_name(str(place)), _cells(row)) for place, row in by_place[: places.MOST_PLACES].iterrows()]
    note = _(
        "These are the {shown} places with the highest WIS, of {count:,}.",
        shown=len(rows),
        count=len(by_place),
    )
    second = TextTable(_("By place"), [], _columns(data), rows, [note] * (len(rows) < len(by_place)))
    return [_by_horizon(data, title, stored_notes(data)), *[second] * (len(rows) > 1)]


def recent_scores_table(data: xr.Dataset) -> TextTable:
    """Return the scores that a forecast holds of its own recent cut-offs."""
    return _by_horizon(data, _("How these forecasts would have scored"), [])


def _by_horizon(data: xr.Dataset, title: str, notes: list[str]) -> TextTable:
    overall = places.mean_scores(data, None).iloc[0]
    rows = [(str(horizon), _cells(row)) for horizon, row in places.mean_scores(data, "horizon").iterrows()]
    explained = [
        _(
            "WIS is the weighted interval score, a mean error in cases; log WIS is that of "
            "their logarithm. Lower is better."
        )
    ]
    if "relative_wis" in overall:
        explained.append(
            _("A relative score under 1 beats the flat baseline, whose median is the last count.")
        )
    rows.append((_("All"), _cells(overall)))
    return TextTable(
        title, [], _columns(data), rows, explained + notes, _("Horizon"), lead=_sentence(data, overall)
    )


def _sentence(data: xr.Dataset, overall: pd.Series) -> str:
    """Say how the forecasts scored, against any baseline, and how often their 95% intervals held."""
    dates = data["date"].values[data["wis"].notnull().values]
    span = interval(*(when(moment(data, time)) for time in (dates.min(), dates.max())))
    fields = {"count": int(overall["forecasts"]), "span": span, "wis": number(overall["wis"])}
    sentences = [_("The {count:,} forecasts for {span} have a mean WIS of {wis}.", **fields)]
    if not math.isnan(relative := overall.get("relative_wis", math.nan)):
        better = _("That is {ratio:.2f} times the flat baseline's, and so better.", ratio=relative)
        sentences.append(
            better
            if round(relative, 2) < 1
            else _("That is {ratio:.2f} times the flat baseline's, and so no better.", ratio=relative)
        )
    if not math.isnan(overall["coverage_95"]):
        sentences.append(
            _("Their 95% intervals held {share:.0%} of the counts.", share=overall["coverage_95"])
        )
    return " ".join(sentences)


def _columns(data: xr.Dataset) -> list[str]:
    relative = [_("Relative\nWIS"), _("Relative\nlog WIS")] if "baseline_wis" in data else []
    return [_("Forecasts"), "WIS", _("Log WIS"), *relative, _("In 50%\ninterval"), _("In 95%\ninterval")]


def _cells(row: pd.Series) -> list[Cell]:
    formats = {
        "log_wis": ".3f",
        "relative_wis": ".2f",
        "relative_log_wis": ".2f",
        "coverage_50": ".0%",
        "coverage_95": ".0%",
    }
    texts = [
        "-" if math.isnan(row[name]) else localise_digits(format(row[name], spec))
        for name, spec in formats.items()
        if name in row
    ]
    return list(map(Cell, [number(row["forecasts"]), number(row["wis"]), *texts]))
