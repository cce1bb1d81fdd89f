"""The result of `read_cases`."""

from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names
from surto.datasets.names import Summary
from surto.results.data_table import DataTable
from surto.results.result import Drawings, Result
from surto.tables.cases import cases_table, places_tables
from surto.tables.text_table import TextTable


def _cases(data: xr.Dataset) -> pd.DataFrame:
    """Return the counts by date or time, as integers if all are whole, known and below 1e15."""
    if (dates := names.dates(data, data["time"].values)) is not None:
        data = data.rename(time="date").assign_coords(date=dates)
    frame = data.to_dataframe(data["cases"].dims)
    if (frame % 1 == 0).all(axis=None) and frame.abs().max(axis=None) < 1e15:
        frame = frame.astype(int)
    return frame


def _overall(data: xr.Dataset) -> xr.Dataset:
    """Return the sum over any places, which is missing where all of them are."""
    return data.sum("place", min_count=1, keep_attrs=True) if "place" in data.dims else data


def _series_summary(data: xr.Dataset, cases: np.ndarray, reported: np.ndarray) -> Summary:
    """Return the span, the total and the peak of one series. Times are ISO dates if they have any.

    "rows" counts the times that have a count, "missing" those that have none, and "corrections" those whose
    count was reported as negative.
    """
    times = data["time"].values[[0, -1, int(np.argmax(np.nan_to_num(cases, nan=-1)))]]
    dates = names.dates(data, times)
    first, last, peak_time = (times if dates is None else dates.astype("datetime64[D]").astype(str)).tolist()
    total, peak = (
        int(x) if x.is_integer() else float(x) for x in (np.nansum(cases), np.nan_to_num(cases).max())
    )
    return {
        "rows": int(np.isfinite(cases).sum()),
        "first": first,
        "last": last,
        "total": total,
        "missing": int(np.isnan(cases).sum()),
        "corrections": int((reported < 0).sum()),
        "peak": peak,
        "peak_time": peak_time,
    }


class CasesResult(Result, kind="cases"):
    """A series of case counts from a file, with a record of how the file was understood.

    It has no scenario, and so no place in a report or an output folder.
    """

    _command = "cases"
    _captions: ClassVar = {}
    _tables: ClassVar = {"cases": DataTable(_cases, header="(place,)?(date|time),cases,reported,periods")}

    def _summary(self, brief: bool) -> Summary:
        """Return the summary, without the reproduction numbers that only a scenario could give."""
        return self._findings(brief) | names.json_attributes(self.data, "understood", "notes", "warnings")

    def _findings(self, brief: bool) -> Summary:
        """Return the summary of all the counts together, and under "places" that of each place."""
        data, overall = self.data, _overall(self.data)
        summary = {"title": names.title(data)}
        summary |= _series_summary(data, overall["cases"].values, data["reported"].values)
        if "place" not in data.dims:
            return summary
        series = zip(
            data["place"].values.tolist(), data["cases"].values, data["reported"].values, strict=True
        )
        return summary | {"places": {place: _series_summary(data, *counts) for place, *counts in series}}

    def _text_tables(self) -> list[TextTable]:
        summary = self.summary()
        return [cases_table(_overall(self.data), summary), *places_tables(summary)]

    def _drawings(self) -> Drawings:
        from surto.plotting.cases import draw_cases

        return {"cases": partial(draw_cases, data=_overall(self.data))}
