"""Reads the counts of a fit from a file, from columns in the scenario, or from what the caller passed."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from surto.analysis.cases import series_from_dataset, series_from_file
from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.inference.alignment import cut_off_of
from surto.inference.observations import Observable
from surto.inference.reader_keys import FILE_OPTIONS, READER_OPTIONS, with_table_keys
from surto.io.case_series import CutOff, Series
from surto.io.series_from_columns import series_from_columns
from surto.locale import N_, Message, join
from surto.results import CasesResult
from surto.scenario.files import case_file
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import Table
from surto.scenario.sweeps import plain


@dataclass(frozen=True)
class LoadedData:
    """The series of a fit once they are read, in a form that can be hashed and sent to a worker."""

    series: list[Series] = field(compare=False)
    digest: str
    """A hash of the series up to the cut-off. It tells a checkpoint whether the data have changed."""

    @classmethod
    def from_series(cls, series: list[Series]) -> "LoadedData":
        """Wrap the series with a hash of their fields. `whole`, the data past the cut-off, is not hashed."""
        records = [vars(replace(one, whole=None)).values() for one in series]
        fields = [[x.tolist() if isinstance(x, np.ndarray) else x for x in record] for record in records]
        return cls(series, hashlib.sha256(repr(fields).encode(errors="replace")).hexdigest())


def read_data(
    scenario: ResolvedScenario, table: Table, data: object, observables: list[Observable], progress: Progress
) -> tuple[list[Series], list[Message]]:
    """Return a series for each observable, and the reader's warnings. `data` defaults to `fit.data`.

    `table` is the [fit] table. `data` is a path, a result of `read_cases`, a pandas frame or series, a
    mapping of columns, or `LoadedData`, which is returned as it is. A frame's index becomes a column unless
    it is the default one. Warnings of missing counts are dropped for a compartment's levels, which may have
    gaps.
    """
    if isinstance(data, LoadedData):
        return data.series, []
    if is_from_table := data is None:
        if "data" not in table:
            hint = N_('Name a file: data = "cases.csv". Or give a final_size, and nothing to observe.')
            raise SurtoError(N_("[fit] has no data"), key=("fit",), hint=hint)
        data = scenario.path(("fit", "data")) if isinstance(table["data"], str) else table["data"]
    if isinstance(data, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(data)
        has_default_index = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
        frame = frame if has_default_index else frame.reset_index()
        data = {
            name: cells.astype(object).where(cells.notna(), None).tolist() for name, cells in frame.items()
        }
    all_series, warnings, cut_off = [], [], cut_off_of(scenario, table)
    for observable in observables:
        try:
            series = _read_series(data, table, observable, len(observables), progress, cut_off)
        except SurtoError as error:
            error.hint = with_table_keys(error.hint)
            error.key = error.key or (("fit", "data") if is_from_table else ())
            raise
        all_series.append(series)
        for warning in series.warnings:
            if observable.counts_events or "is missing" not in warning:  # Levels may have gaps.
                warnings.append(join(": ", [observable.name, with_table_keys(warning)]))
    return all_series, warnings


def _read_series(
    data: object, table: Table, observable: Observable, count: int, progress: Progress, cut_off: CutOff | None
) -> Series:
    """Read the series of one of `count` observables from a file, a result of `read_cases`, or columns.

    The reader's options come from `table`, the [fit] table, and `cut_off` gives the last time whose data may
    be fitted. A line list has a row for each case and needs no column of counts, so there the column "cases"
    means that the rows are counted.
    """
    options = {name: table.get(name) for name in READER_OPTIONS}
    if not observable.counts_events:  # A compartment's levels are never running totals.
        for name in (name for name in ("period", "reported") if name in table):
            cause = N_(
                "fit.{key} is for new events, and [fit] observes the level of {name}",
                key=name,
                name=observable.name,
            )
            raise SurtoError(cause, key=("fit", name))
        options["cumulative"] = False
    if isinstance(data, str | os.PathLike):
        column = (
            None
            if (options["line_list"] or options["reported"]) and observable.column == "cases"
            else observable.column
        )
        return series_from_file(case_file(data), options | {"value": column}, progress, cut_off)
    if isinstance(data, CasesResult):
        series, name = series_from_dataset(data.data, cut_off), observable.name
        if count > 1:
            cause = N_("these are one series of new cases, and [fit] observes {count} things", count=count)
            raise SurtoError(cause)
        if series.cumulative and not observable.counts_events:
            cause = N_("these are one series of new cases, and [fit] observes the level of {name}", name=name)
            raise SurtoError(cause)
        return series
    columns = plain(data) if isinstance(data, Mapping) else None
    if not columns or not all(isinstance(cells, list) for cells in columns.values()):
        cause = N_(
            "the data must be a file, a result of read_cases, a data frame or columns, not {value}",
            value=repr(data)[:40],
        )
        raise SurtoError(cause)
    for name in FILE_OPTIONS:
        if name in table:
            cause = N_("fit.{name} is for a file, and these data are none", name=name)
            raise SurtoError(cause, key=("fit", name))
    columns = {str(name): cells for name, cells in columns.items()}
    return series_from_columns(columns, observable.column, options["time"], options["cumulative"], cut_off)
