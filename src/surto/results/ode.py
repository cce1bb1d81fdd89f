"""The result of `solve`."""

import math
from typing import ClassVar

import numpy as np
import xarray as xr

from surto.datasets import names, strata
from surto.datasets.names import Summary
from surto.locale import _
from surto.results.data_table import DataTable
from surto.results.trajectories import TIME_HEADER, TrajectoryResult, over_time, stratum_data_tables
from surto.tables.columns import Column, ode_column


def _rows(data: xr.Dataset) -> int:
    """Return the length of the table "curve", which has a row for each time in each stratum."""
    return math.prod(data.sizes[dim] for dim in ("time", *strata.dims_of(data)))


class ODEResult(TrajectoryResult, kind="curve"):
    """The deterministic (ODE) solution: each compartment over time, with the peak, the final size and Rt."""

    _command, _netcdf_file, _role = "solve", "curve.nc", "ode"
    _tables: ClassVar = {
        "curve": DataTable(over_time, "curve.csv", TIME_HEADER, rows=_rows),
        **stratum_data_tables(""),
    }

    def _outcomes(self, totals: xr.Dataset) -> Summary:
        """Summarise the outcomes and the final state, from a dataset that is summed over any strata.

        "so_far" names the outcomes that the end of the time span cut short.
        """
        return {
            name: names.finite(totals[name]) if name in totals else None for name in names.ODE_OUTCOMES
        } | {
            "final_state": {name: names.finite(totals[name].values[-1]) for name in names.series(totals)},
            "so_far": totals.attrs.get("so_far", "").split(),
        }

    def _population_size(self, sizes: np.ndarray) -> object:
        return names.finite(sizes)

    def _column(self) -> Column:
        return ode_column(self.data, self._summary(brief=True))

    def _method_note(self) -> str:
        attrs = self.data.attrs
        return _("Equations: {solver}, in {steps:,} steps.", solver=attrs["solver"], steps=attrs["steps"])
