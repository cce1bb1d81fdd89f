"""The result of `sensitivity`."""

import json
from functools import partial
from typing import ClassVar

import xarray as xr

from surto.datasets import names
from surto.datasets.names import Summary
from surto.locale import N_, _
from surto.results.data_table import DataTable
from surto.results.result import Drawings, Result
from surto.tables.sensitivity_and_solvers import sensitivity_table
from surto.tables.text_table import TextTable


def _outcome_summary(data: xr.Dataset) -> Summary:
    """Return one outcome's mean and sd, and each key's first-order and total index with its interval."""
    summary: Summary = {name: names.finite(data[name]) for name in ("mean", "sd")}
    for order in ("first_order", "total"):
        ends = {"value": order, "low": f"{order}_low", "high": f"{order}_high"}
        summary[order] = {
            key: {end: names.finite(data[name].sel(key=key)) for end, name in ends.items()}
            for key in json.loads(data.attrs["ranges"])
        }
    return summary


class SensitivityResult(Result, kind="sensitivity"):
    """Sobol indices: the share of each outcome's variance that each key explains."""

    _command, _netcdf_file, _heading = "sensitivity", "sensitivity.nc", N_("The sensitivity")
    _tables: ClassVar = {
        "indices": DataTable(
            lambda data: data[list(names.INDICES)].to_dataframe(["outcome", "key"]),
            "indices.csv",
            "outcome,key,first_order,.*,total_high",
        )
    }
    _captions: ClassVar = {"indices": N_("The share of each outcome's variance that a key explains.")}

    def _findings(self, brief: bool) -> Summary:
        data = self.data
        summary = {name: int(data.attrs[name]) for name in ("samples", "seed")} | names.json_attributes(
            data, "ranges"
        )
        return summary | {name: _outcome_summary(data.sel(outcome=name)) for name in names.ODE_OUTCOMES}

    def _text_tables(self) -> list[TextTable]:
        return [sensitivity_table(self.data, self.summary())]

    def _drawings(self) -> Drawings:
        from surto.plotting.sensitivity_and_solvers import draw_indices

        return {"indices": partial(draw_indices, data=self.data)}

    def _method_note(self) -> str:
        return _("Sobol indices: SALib.")
