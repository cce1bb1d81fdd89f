"""The tables of Rt, a nowcast and a forecast. Each opens with the answer in a sentence or two."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from surto.datasets import names, places
from surto.datasets.fits import moment
from surto.datasets.names import Summary
from surto.errors import printable
from surto.io.panel import ALL
from surto.locale import _, localise_digits, translate
from surto.locale.attributes import read_messages
from surto.tables.cases import more_places
from surto.tables.formatting import interval, number
from surto.tables.text_table import Cell, TextTable

_SLOWEST = 365  # A longer doubling or halving time is not shown.


def place_name(place: str) -> str:
    return _("All") if place == ALL else printable(place)


def rt_table(data: xr.Dataset) -> TextTable:
    """Return a row for each place with a present Rt, the fastest growing first."""
    present, shown = places.present_rt(data), data["place"].values[places.shown_places(data)].tolist()
    rows = [(place_name(place), _rt_cells(present[place])) for place in shown if place in present]
    notes = [*more_places(data.sizes["place"]), _rt_note(data), *stored_notes(data)]
    return TextTable(
        _title(data, _("Rt")), [], _rt_columns(), rows, notes, lead=_growth_sentence(data, present)
    )


def nowcast_table(data: xr.Dataset) -> TextTable:
    """Return each place's cases of the last week: those reported, and those expected in the end."""
    summary = places.nowcast_summary(data)
    week, delay = summary["last_week"], summary["delay"]
    span = interval(when(week["first"]), when(week["last"]))
    lead = _(
        "For {span}, {reported} cases have been reported so far, and about {median} are expected "
        "in the end (95% interval {interval}).",
        span=span if week["first"] != week["last"] else when(week["last"]),
        reported=number(week["reported"]),
        median=_whole(week["expected"]["value"]),
        interval=_ends(week["expected"]),
    )
    rows = []
    for place in data["place"].values[places.shown_places(data)].tolist():
        own = summary["places"][place]
        cells = [number(own["reported"]), _whole(own["expected"]["value"]), _ends(own["expected"])]
        rows.append((place_name(place), list(map(Cell, cells))))
    note = _("A report takes {mean:.1f} days on average, with an sd of {sd:.1f}.", **delay)
    notes = [*more_places(data.sizes["place"]), note, *stored_notes(data)]
    columns = [_("Reported"), _("Expected"), _("95% interval")]
    return TextTable(_title(data, _("The nowcast")), [], columns, rows, notes, lead=lead)


def forecast_table(data: xr.Dataset) -> TextTable:
    """Return a row for each place, the fastest growing first: its Rt, its last count, and its forecast.

    The forecast is that of the first and the last horizon.
    """
    present, ahead, total = places.present_rt(data), places.forecasts(data), places.total_forecast(data)
    steps, rows = sorted({0, len(total) - 1}), []
    for k in places.shown_places(data):
        if (place := str(data["place"].values[k])) in ahead:
            last = data["cases"].values[k, -1]
            cells = _rt_cells(present[place]) if place in present else [Cell("-")] * 3
            cells.append(Cell("-" if np.isnan(last) else number(last)))
            cells += [
                Cell(number(ahead[place][step]["median"]), _ends(ahead[place][step], number))
                for step in steps
            ]
            rows.append((place_name(place), cells))
    last_date = when(moment(data, data["time"].values[-1]))
    columns = [*_rt_columns(), _("Count\n{date}", date=last_date)]
    columns += [_("Forecast\n{date}", date=when(total[step]["date"])) for step in steps]
    lead = " ".join([_growth_sentence(data, present), _forecast_sentence(data, total[-1], last_date)]).strip()
    notes = [*more_places(data.sizes["place"]), _("Under each estimate is its 95% interval."), _rt_note(data)]
    return TextTable(
        _title(data, _("The forecast")), [], columns, rows, notes + stored_notes(data), lead=lead
    )


def when(time: str | float) -> str:
    """Return a date as it is, or a plain time as "time 12"."""
    return time if isinstance(time, str) else _("time {time:g}", time=time)


def stored_notes(data: xr.Dataset) -> list[str]:
    """Return the note on what the date of a week means, and then the result's own notes."""
    notes = [printable(translate(note)) for note in read_messages(data.attrs, "notes")]
    if data.attrs.get("days") != 7 or "origin" not in data.attrs:
        return notes
    is_start = data.attrs["time_marks"] == "start"
    return [
        _("A date stands for the week that begins on it.")
        if is_start
        else _("A date stands for its whole week."),
        *notes,
    ]


def _title(data: xr.Dataset, kind: str) -> str:
    return ": ".join(filter(None, [kind, names.title(data)]))


def _whole(count: float) -> str:
    return number(round(count))


def _ends(estimate: Summary, show: Callable[[float], str] = _whole) -> str:
    return interval(show(estimate["low"]), show(estimate["high"]))


def _rt(value: float) -> str:
    return localise_digits(f"{value:,.2f}")


def _chance(probability: float) -> str:
    """Format a probability to the percent, but never as a certainty."""
    return ">99%" if probability >= 0.995 else "<1%" if probability <= 0.005 else f"{probability:.0%}"


def _rt_columns() -> list[str]:
    return ["Rt", _("Chance of\ngrowth"), _("Doubles or\nhalves in")]


def _rt_cells(present: Summary) -> list[Cell]:
    """Return one place's Rt, its chance of growth, and its doubling or halving time."""
    days, pace = present["doubling_time"], Cell("-")
    if days and abs(days) <= _SLOWEST:
        pace = Cell(_days(abs(days)), _("doubles") if days > 0 else _("halves"))
    return [
        Cell(_rt(present["Rt"]["value"]), _ends(present["Rt"], _rt)),
        Cell(_chance(present["growing"])),
        pace,
    ]


def _days(days: float) -> str:
    return _("{days:.1f} days", days=days) if days < 9.95 else _("{days:.0f} days", days=days)


def _rt_note(data: xr.Dataset) -> str:
    """Return the note on what Rt rests on, and what its date means."""
    note = _(
        "Rt is for a generation time of {mean:.3g} days (sd {sd:.2g}). It is dated by the counts, and "
        "so shows the transmission of some days before.",
        mean=data.attrs["generation_time"],
        sd=data.attrs["generation_sd"],
    )
    window = _("It is Cori's estimate over {days} days.", days=data.attrs.get("window", 0))
    return f"{note} {window}" if "window" in data.attrs else note


def _growth_sentence(data: xr.Dataset, present: Summary) -> str:
    """Say whether cases are growing: in the one place, or in how many of the places, and where fastest."""
    date = when(moment(data, data["time"].values[-1]))
    if not present:
        return _("There are too few recent cases to say whether they are growing.")
    present = {
        place: x | {"growing": round(x["growing"], 2)} for place, x in present.items()
    }  # As it is shown.
    if data.sizes["place"] > 1:
        growing = {place: x["growth_rate"] for place, x in present.items() if x["growing"] >= places.LIKELY}
        counts = {
            "growing": len(growing),
            "falling": sum(x["growing"] <= places.UNLIKELY for x in present.values()),
        }
        if not any(counts.values()):
            return _("At {date}, cases are not clearly growing or falling in any place.", date=date)
        sentence = _(
            "At {date}, cases are very likely growing in {growing:,} of {count:,} places, "
            "and falling in {falling:,}.",
            date=date,
            count=len(present),
            **counts,
        )
        fastest = (
            [_("They grow fastest in {place}.", place=printable(max(growing, key=growing.__getitem__)))]
            if growing
            else []
        )
        return " ".join([sentence, *fastest])
    (own,) = present.values()
    fields = {"date": date, "rt": _rt(own["Rt"]["value"]), "interval": _ends(own["Rt"], _rt)}
    if places.LIKELY > own["growing"] > places.UNLIKELY:
        return _(
            "At {date}, it is not clear whether cases are growing: Rt is {rt} (95% interval {interval}).",
            **fields,
        )
    fields["days"] = _days(abs(own["doubling_time"]))
    if own["growing"] >= places.LIKELY:
        return _(
            "At {date}, cases are very likely growing: Rt is {rt} (95% interval "
            "{interval}), and they double in {days}.",
            **fields,
        )
    return _(
        "At {date}, cases are very likely falling: Rt is {rt} (95% interval "
        "{interval}), and they halve in {days}.",
        **fields,
    )


def _forecast_sentence(data: xr.Dataset, total: Summary, last_date: str) -> str:
    """Give the forecast of the last horizon over all the places, beside their last count if all have one."""
    show = number if (data["quantiles"].fillna(0) % 1).any() else _whole
    fields = {"date": when(total["date"]), "median": show(total["median"]), "interval": _ends(total, show)}
    sentence = _("The forecast for {date} is {median} (95% interval {interval}).", **fields)
    if data["in_total"].sum() > 1:
        sentence = _("The forecast for {date} is {median} in all (95% interval {interval}).", **fields)
    last = data["cases"].values[data["in_total"].values, -1].sum()
    if np.isnan(last):
        return sentence
    fields = {"date": last_date, "count": number(last)}
    if (data["completeness"].values[data["in_total"].values, -1] < places.COMPLETE).any():
        return sentence + " " + _("The count for {date} is {count} so far, and is incomplete.", **fields)
    return sentence + " " + _("The count for {date} was {count}.", **fields)
