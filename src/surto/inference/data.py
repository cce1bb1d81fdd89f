"""Where the counts of a fit come from: a file, the scenario itself, or the caller."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from surto.analysis.cases import series_in, series_of
from surto.errors import SurtoError
from surto.execution.arguments import Progress
from surto.inference.observations import Measure, cut_off_of
from surto.io.case_series import CutOff, Series
from surto.io.safe_writing import path_of
from surto.io.series_from_columns import series_from
from surto.results import CasesResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.sweeps import plain

_OF_FILES = ("where", "sum", "line_list", "dates", "decimal", "year", "sheet")
OPTIONS = ("time", "cumulative", *_OF_FILES)


@dataclass(frozen=True)
class Counts:
    """The series of a fit, once they are read."""

    series: list[Series] = field(compare=False)
    digest: str

    @classmethod
    def of(cls, series: list[Series]) -> "Counts":
        fitted = [vars(replace(each, whole=None)).values() for each in series]
        fields = [[x.tolist() if isinstance(x, np.ndarray) else x for x in each] for each in fitted]
        return cls(series, hashlib.sha256(repr(fields).encode(errors="replace")).hexdigest())


def read_data(
    scenario: ResolvedScenario,
    table: Mapping[str, Any],
    given: object,
    measures: list[Measure],
    watch: Progress,
) -> tuple[list[Series], list[str]]:
    """A series for each measure, and the reader's warnings."""
    if isinstance(given, Counts):
        return given.series, []
    if given is None and "data" not in table:
        hint = 'Name a file: data = "cases.csv". Or give a final_size, and nothing to observe.'
        raise SurtoError("[fit] has no data", key=("fit",), hint=hint)
    if not (is_given := given is not None):
        given = scenario.path(("fit", "data")) if isinstance(table["data"], str) else table["data"]
    if isinstance(given, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(given)
        is_plain = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
        frame = frame if is_plain else frame.reset_index()
        given = {
            name: column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()
        }
    found, warnings, cut_off = [], [], cut_off_of(scenario, table)
    for measure in measures:
        try:
            series = _series(given, table, measure, len(measures), watch, cut_off)
        except SurtoError as error:
            error.hint, error.key = _in_keys(error.hint), error.key or (() if is_given else ("fit", "data"))
            raise
        found.append(series)
        # A compartment needs no count at every time.
        relevant = (each for each in series.warnings if measure.of_events or "is missing" not in each)
        warnings += [f"{measure.name}: {_in_keys(each)}" for each in relevant]
    return found, warnings


def _series(
    given: object,
    table: Mapping[str, Any],
    measure: Measure,
    measures: int,
    watch: Progress,
    cut_off: CutOff | None,
) -> Series:
    options = {name: table.get(name) for name in OPTIONS}
    if not measure.of_events:  # its counts stand as they are
        options["cumulative"] = False
    if isinstance(given, str | os.PathLike):
        value = None if options["line_list"] and measure.column == "cases" else measure.column
        return series_in(path_of(given), options | {"value": value}, lambda share: watch(0.0), cut_off)
    if isinstance(given, CasesResult):
        series = series_of(given.data, cut_off)
        if measures > 1 or (series.cumulative and not measure.of_events):
            what = f"{measures} things" if measures > 1 else f"the level of {measure.name}"
            raise SurtoError(f"these are one series of new cases, and [fit] observes {what}")
        return series
    columns = plain(given) if isinstance(given, Mapping) else None
    if not columns or not all(isinstance(column, list) for column in columns.values()):
        cause = f"the data must be a file, a result of read_cases, a data frame or columns, not {given!r:.40}"
        raise SurtoError(cause)
    for name in (name for name in _OF_FILES if name in table):
        raise SurtoError(f"fit.{name} is for a file, and these data are none", key=("fit", name))
    named = {str(name): column for name, column in columns.items()}
    return series_from(named, measure.column, options["time"], options["cumulative"], cut_off)


def _in_keys(text: str) -> str:
    """The reader names its options as flags."""
    examples = {"where": 'where = { COLUMN = "VALUE" }', "value": "the column in observes"}
    examples |= {name: f"{name} = true" for name in ("sum", "cumulative", "line_list")}
    flags = dict.fromkeys(flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", text))
    keys = [examples.get(flag, f"{flag} = ...") for flag in flags]
    return text + f" (in [fit]: {'; '.join(keys)})" * bool(keys)
