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
from surto.tables.cases import cases_table
from surto.tables.text_table import TextTable


def _cases(data: xr.Dataset) -> pd.DataFrame:
    """Return the counts by date or time, as integers if all are whole, known and below 1e15."""
    frame, dates = data.to_dataframe(), names.dates(data, data["time"].values)
    if (frame % 1 == 0).all(axis=None) and frame.abs().max(axis=None) < 1e15:
        frame = frame.astype(int)
    return frame if dates is None else frame.set_index(pd.Index(dates, name="date"))


class CasesResult(Result, kind="cases"):
    """A series of case counts from a file, with a record of how the file was understood.

    It has no scenario, and so no place in a report or an output folder.
    """

    _command = "cases"
    _captions: ClassVar = {}
    _tables: ClassVar = {"cases": DataTable(_cases, header="(date|time),cases,reported,periods")}

    def _summary(self, brief: bool) -> Summary:
        """Return the summary, without the reproduction numbers that only a scenario could give."""
        return self._findings(brief) | names.json_attributes(self.data, "understood", "notes", "warnings")

    def _findings(self, brief: bool) -> Summary:
        """Return the span, the total and the peak of the counts. Times are ISO dates if they have any.

        "rows" counts the times that have a count, "missing" those that have none, and "corrections" those
        whose count was reported as negative.
        """
        data, cases = self.data, self.data["cases"].values
        times = data["time"].values[[0, -1, int(np.nanargmax(cases))]]
        dates = names.dates(data, times)
        first, last, peak_time = (
            times if dates is None else dates.astype("datetime64[D]").astype(str)
        ).tolist()
        total, peak = (int(x) if x.is_integer() else float(x) for x in (np.nansum(cases), np.nanmax(cases)))
        return {
            "title": names.title(data),
            "rows": int(np.isfinite(cases).sum()),
            "first": first,
            "last": last,
            "total": total,
            "missing": int(np.isnan(cases).sum()),
            "corrections": int((data["reported"] < 0).sum()),
            "peak": peak,
            "peak_time": peak_time,
        }

    def _text_tables(self) -> list[TextTable]:
        return [cases_table(self.data, self.summary())]

    def _drawings(self) -> Drawings:
        from surto.plotting.cases import draw_cases

        return {"cases": partial(draw_cases, data=self.data)}
