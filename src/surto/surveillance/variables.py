"""Lays out the datasets of this package's results, which docs/rt.md, nowcasts.md and forecasts.md describe.

Dates are stored as days since the attribute `origin`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from surto.datasets import names
from surto.io.panel import listed
from surto.io.timeline import Clock
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.surveillance.source import Snapshot, Source


def left_out_notes(reasons: Mapping[str, Message]) -> list[Message]:
    """Return a note for each reason why places have no answer."""
    places: dict[Message, list[str]] = {}
    for place, reason in reasons.items():
        places.setdefault(reason, []).append(place)
    return [N_("{places}: {reason}.", places=listed(each), reason=reason) for reason, each in places.items()]


def place_dataset(
    source: Source, snapshot: Snapshot, variables: dict[str, Any], notes: list[Message], **attrs: Any
) -> xr.Dataset:
    """Return the dataset of a result over `place` and `time`, with the counts and how they were read."""
    panel = snapshot.panel
    record = names.MARK | {"title": source.title, "days": float(snapshot.days)}
    record["time_marks"] = "start" if panel.days_before_end.any() else "end"
    record |= message_attributes("notes", [*snapshot.notes, *notes])
    record |= {name: str(source.options[name]) for name in ("by", "weeks") if name in source.options}
    record |= {"origin": panel.clock.label(panel.times[0])} if panel.clock.period else {}
    times = panel.times - (panel.times[0] if panel.clock.period else 0)
    coords = {
        "place": panel.places,
        "time": ("time", times, {"unit": "day" if panel.clock.period else "step"}),
    }
    counts = {"cases": panel.cases, "completeness": snapshot.completeness.share}
    return xr.Dataset(
        {name: (("place", "time"), x) for name, x in counts.items()} | variables, coords, record | attrs
    )


def score_dataset(
    title: str,
    clock: Clock,
    columns: Mapping[str, Any],
    forecasts: tuple[np.ndarray, np.ndarray, np.ndarray],
    scores: dict[str, Any],
    method: str,
) -> xr.Dataset:
    """Return the dataset of scored forecasts, with a row for each on the dimension `forecast`.

    `columns` has each one's "cut_off", "place", "horizon" and "date". `forecasts` holds their quantiles, the
    levels of those, and the counts that followed. The coordinate `time` lists the distinct dates.
    """
    (quantiles, levels, observed), dates = forecasts, np.array(columns["date"], float)
    zero = dates.min() if clock.period and len(dates) else 0.0
    rows = {"cut_off": np.array(columns["cut_off"], float) - zero, "place": np.array(columns["place"], str)}
    rows |= {"horizon": np.array(columns["horizon"], int), "date": dates - zero, "observed": observed}
    variables = {name: (("forecast",), values) for name, values in rows.items()} | scores
    variables["quantiles"] = (("forecast", "quantile"), quantiles)
    record = (
        names.MARK | {"kind": "scores", "method": method, "title": title} | message_attributes("notes", [])
    )
    record |= {"origin": clock.label(zero)} if zero else {}
    times = ("time", np.unique(dates - zero), {"unit": "day" if clock.period else "step"})
    return xr.Dataset(variables, {"quantile": levels, "time": times}, record)
