"""Reads quantile forecasts from a table in the hubverse format, or in that of surto's own "quantiles"."""

from typing import NamedTuple

import numpy as np

from surto.errors import SurtoError, suggest
from surto.io.agency_terms import fold
from surto.io.numbers import decimal_mark, read_number
from surto.io.table import Table
from surto.io.timeline import Clock, read_times
from surto.locale import N_, Message

_HEADINGS = {
    "place": ("location", "place"),
    "date": ("target_end_date", "date"),
    "level": ("output_type_id", "quantile"),
    "value": ("value",),
    "horizon": ("horizon",),
    "cut_off": ("reference_date", "origin_date", "forecast_date", "cut_off"),
    "type": ("output_type", "type"),
    "target": ("target",),
}
"""The headings that each column may have. The first five columns are required."""


class QuantileTable(NamedTuple):
    """Forecasts, each of which has a value at every one of the `levels`."""

    clock: Clock
    columns: dict[str, list[float] | list[str]]
    """Each forecast's "cut_off", "place", "horizon" and "date"."""
    levels: np.ndarray
    quantiles: np.ndarray
    """[forecast, level]"""
    notes: list[Message]


def read_quantiles(table: Table, target: str | None) -> QuantileTable:
    """Read the quantile rows of one target, which must be named if there are several.

    A hub's negative horizons are of periods that had been counted already, and are left out. With no column
    of cut-offs, a forecast's cut-off is missing.
    """
    folded, rows = list(map(fold, table.columns)), list(table.rows({}))
    found = {
        role: folded.index(names[0])
        for role, all_names in _HEADINGS.items()
        if (names := [x for x in all_names if x in folded])
    }
    for role in (role for role in list(_HEADINGS)[:5] if role not in found):
        cause = N_("the forecasts have no column '{name}'", name=_HEADINGS[role][0])
        raise table.error(cause, N_("They must have the hubverse format, with the output type quantile."))
    if "type" in found:
        rows = [row for row in rows if fold(row[1][found["type"]]) == "quantile"]
    targets = sorted({cells[found["target"]].strip() for _, cells in rows} if "target" in found else ())
    if target is not None and target not in targets:
        raise table.error(
            N_("no quantile has the target '{name}'", name=target), suggest(target, targets, N_("targets"))
        )
    if target is None and len(targets) > 1:
        raise table.error(
            N_("there are several targets: {names}", names=", ".join(targets)),
            N_("Choose one with --hub-target."),
        )
    rows = [row for row in rows if target is None or row[1][found["target"]].strip() == target]
    if not rows:
        raise table.error(N_("the table has no quantiles"))
    lines, cells = (
        [line for line, _ in rows],
        {role: [row[k].strip() for _, row in rows] for role, k in found.items()},
    )

    def numbers(role: str, is_time: bool = False) -> tuple[np.ndarray, Clock | None]:
        texts, index = np.unique(cells[role], return_inverse=True)
        try:
            if is_time:
                values, clock = read_times([(text, "") for text in texts.tolist()], "date", None, None)
            else:
                mark, clock = decimal_mark([*set(cells["level"])], ["0.5"]), None
                values = np.array([read_number(text, mark) for text in texts.tolist()], float)
        except SurtoError as error:
            raise table.error(error.cause, error.hint) from None
        for row in np.flatnonzero(
            ~np.isfinite(values[index]) | ((role == "level") & ~(abs(values[index] - 0.5) < 0.5))
        )[:1]:
            cause = N_(
                "'{text}' in '{column}' cannot be read",
                text=cells[role][row],
                column=table.columns[found[role]],
            )
            raise table.error(cause, line=lines[row])
        return values[index], clock

    (dates, clock), horizons = numbers("date", True), numbers("horizon")[0]
    assert clock
    cut_offs = numbers("cut_off", True)[0] if "cut_off" in found else np.full(len(rows), -1.0)
    places, place = np.unique(cells["place"], return_inverse=True)
    keys, forecast = np.unique(
        np.column_stack([cut_offs, place, horizons, dates]), axis=0, return_inverse=True
    )
    levels, level = np.unique(numbers("level")[0].round(6), return_inverse=True)
    quantiles = np.full((len(keys), len(levels)), np.nan)
    quantiles[forecast, level] = numbers("value")[0]
    _check_complete(table, lines, forecast, level, quantiles)
    kept = keys[:, 2] >= 0
    notes = [N_("Left out {count:,} forecasts with a negative horizon.", count=(~kept).sum())] * (
        not kept.all()
    )
    cut_off, place, horizon, date = keys[kept].T
    columns = {
        "cut_off": np.where(cut_off < 0, np.nan, cut_off),
        "place": places[place.astype(int)],
        "horizon": horizon.astype(int),
        "date": date,
    }
    return QuantileTable(
        clock, {name: x.tolist() for name, x in columns.items()}, levels, quantiles[kept], notes
    )


def _check_complete(
    table: Table, lines: list[int], forecast: np.ndarray, level: np.ndarray, quantiles: np.ndarray
) -> None:
    """Refuse a forecast that has a level twice, lacks one that others have, or has quantiles that fall.

    Each row of the table has a line, the index of its forecast, and that of its level.
    """
    cells = forecast * quantiles.shape[1] + level
    falls = (np.diff(quantiles, axis=1) < -1e-9 * np.abs(quantiles[:, 1:])).any(axis=1)
    faults = (
        (
            np.bincount(cells)[cells] > 1,
            N_("this quantile is given more than once"),
            N_("Score one model at a time."),
        ),
        (
            np.isnan(quantiles).any(axis=1)[forecast],
            N_("this forecast lacks a quantile level that others have"),
            None,
        ),
        (falls[forecast], N_("the quantiles of this forecast fall as the level rises"), None),
    )
    for is_faulty, cause, hint in faults:
        if is_faulty.any():
            raise table.error(cause, hint, lines[is_faulty.argmax()])
