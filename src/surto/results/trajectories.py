"""What the ODE solution and stochastic runs share: compartments and events over time, perhaps by stratum."""

import json
from abc import abstractmethod
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names, strata, transmission
from surto.datasets.names import Summary
from surto.results.data_table import NAMES, DataTable
from surto.results.side_by_side import OutbreakResult
from surto.scenario.resolved import from_json
from surto.tables.strata import stratum_tables
from surto.tables.text_table import TextTable
from surto.tables.transmission import population_table

TIME_HEADER = rf"time,{NAMES}(,events\.[^,]+)+(,Rt)?"


class TrajectoryResult(OutbreakResult):
    """A result of `solve` or `simulate`."""

    @abstractmethod
    def _outcomes(self, totals: xr.Dataset) -> Summary:
        """Summarise the outcomes and the final state, from a dataset that is summed over any strata."""

    @abstractmethod
    def _population_size(self, sizes: np.ndarray) -> object:
        """Summarise one population's final size, which is a number or has a value for each run."""

    def _findings(self, brief: bool) -> Summary:
        """Summarise the outcomes, the infections averted, and any populations, patches and groups.

        A brief summary leaves out the patches and groups. Only the last time is summed over strata, since the
        summary needs no other.
        """
        data = self.data
        if not strata.dims_of(data):
            findings = self._outcomes(data)
        else:
            findings = self._outcomes(strata.totals(data.isel(time=[-1])))
            findings |= {} if brief else strata.summary(data)
        if "populations" in data.attrs:
            findings["populations"] = self._populations()
        return findings | {"averted": json.loads(data.attrs.get("averted", "null"))}

    def _populations(self) -> Summary:
        """Return what the dataset records of each population, with its final size filled in.

        A population is one kind of host, such as people or mosquitoes. If the runs' paths were not kept, the
        final size is computed from the mean events of all runs.
        """
        populations: Summary = json.loads(self.data.attrs["populations"])
        events, system = strata.totals(self.data)["events"], from_json(self.data.attrs["scenario"]).system
        if "statistic" in events.dims:
            events = events.sel(outbreak="all", statistic="mean")
        for name, sizes in transmission.final_sizes(system, events.sum("time").values).items():
            populations[name]["final_size"] = self._population_size(sizes)
        return populations

    def _breakdowns(self) -> list[TextTable]:
        if "populations" not in self.data.attrs:
            return stratum_tables(self.data)
        return [population_table(self.data, self._summary(brief=True)), *stratum_tables(self.data)]


def stratum_data_tables(file_prefix: str) -> dict[str, DataTable]:
    """Describe the tables "patches" and "groups", which have a row of outcomes for each patch or group.

    `file_prefix` begins the names of their CSV files, so that those of runs and of the ODE solution differ.
    """
    return {
        name: DataTable(
            partial(strata.table, dim=dim),
            f"{file_prefix}{name}.csv",
            rf"{dim},population(,(arrival_time|final_size).*)?",
            partial(lambda data, dim: dim in data.dims, dim=dim),
        )
        for name, dim in strata.TABLES.items()
    }


def over_time(data: xr.Dataset, *extra: str) -> pd.DataFrame:
    """Return the compartments, any outputs, the `extra` series, the events and any Rt, over time.

    There is a row for each combination of the dimensions of "events" but its last, the transition: for each
    time, and any run, statistic, patch or group. Rt has one value for each time, repeated over the strata.
    """
    dims = [str(dim) for dim in data["events"].dims[:-1]]
    labels = [data[dim].values for dim in dims]
    index = pd.MultiIndex.from_product(labels, names=dims) if dims[1:] else pd.Index(labels[0], name="time")
    dates = names.dates(data, index.get_level_values("time"))
    columns = {} if dates is None else {"date": dates}
    columns |= {name: data[name].values.ravel() for name in (*names.series(data), *extra)}
    for j, name in enumerate(data["transition"].values):
        columns[f"events.{name}"] = data["events"].values[..., j].ravel()
    if "Rt" in data:
        columns["Rt"] = np.repeat(data["Rt"].values, len(index) // data.sizes["time"])
    return pd.DataFrame(columns, index)
