"""The result of `compare`."""

from functools import partial
from typing import ClassVar

import xarray as xr

from surto.datasets import names
from surto.datasets.names import Summary
from surto.locale import N_
from surto.results.data_table import DataTable
from surto.results.result import Drawings, Result
from surto.tables.sensitivity_and_solvers import solver_table
from surto.tables.text_table import TextTable


def _trial_summary(data: xr.Dataset, k: int) -> Summary:
    """Summarise the trial at position `k`: one method, at one step or tolerance."""
    numbers: Summary = {name: names.finite(data[name].values[k]) for name in names.TRIAL_VALUES}
    numbers |= {name: int(numbers[name]) for name in ("steps", "evaluations") if numbers[name] is not None}
    method, warning = (str(data[name].values[k]) for name in ("method", "warning"))
    return {"method": method, **numbers, "warning": warning or None}


class SolverComparison(Result, kind="solvers"):
    """The error and the cost of each ODE method, at several steps or tolerances."""

    _command, _netcdf_file, _heading = "compare", "compare.nc", N_("The solvers")
    _tables: ClassVar = {
        "trials": DataTable(
            lambda data: data[["method", *names.TRIAL_VALUES, "warning"]].to_dataframe(),
            "trials.csv",
            "trial,method,dt,tolerance,.*,warning",
        )
    }
    _captions: ClassVar = {
        "work_precision": N_("What each method's accuracy costs. Lower and further left is better.")
    }

    def _findings(self, brief: bool) -> Summary:
        trials = [_trial_summary(self.data, k) for k in range(self.data.sizes["trial"])]
        return {"tolerance": self.data.attrs["tolerance"], "trials": trials}

    def _text_tables(self) -> list[TextTable]:
        return [solver_table(self.data, self.summary())]

    def _drawings(self) -> Drawings:
        from surto.plotting.sensitivity_and_solvers import draw_work_precision

        return {"work_precision": partial(draw_work_precision, data=self.data)}
