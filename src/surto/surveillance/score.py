"""The public `score`: the scores of any quantile forecasts, against the counts that followed."""

import os
from typing import Any

import numpy as np
import pandas as pd

from surto.errors import SurtoError
from surto.execution.arguments import Progress, issue_warnings, progress_callback
from surto.io.agency_terms import fold, matched_places
from surto.io.frame_rows import FrameRows
from surto.io.hubverse import QuantileTable, read_quantiles
from surto.io.panel import ALL, Panel, by_week, listed
from surto.io.safe_writing import path_of
from surto.io.table import Table, open_table
from surto.locale import N_
from surto.locale.attributes import message_attributes
from surto.results import CasesResult, ForecastResult, ScoreResult
from surto.results.result import open_result
from surto.surveillance.scoring import LEVELS, OTHER_PERIODS, check_period, score_variables, true_counts
from surto.surveillance.source import Data, Source, resolved_data
from surto.surveillance.variables import score_dataset


def score(
    forecasts: Data,
    truth: Data,
    *,
    hub_target: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> ScoreResult:
    """Score quantile forecasts by the weighted interval score (WIS), and by the coverage of their intervals.

    Args:
        forecasts: A result of `forecast` or `backtest`; or a file or a data frame in the hubverse format.
        truth: The counts that followed: a case file, a data frame, or a result of `read_cases`.
        hub_target: The target to score, if the forecasts have several.
        progress: A function that is called now and then with the share of the truth that has been read.
        **options: Those of `read_cases`, for the truth. By default, `by` is the column that the forecast had,
            or one called location or place. Daily counts are summed by week if the forecasts are weekly.

    Returns:
        The scores of each forecast, and their means overall and by horizon, place and date.

    Raises:
        SurtoError: If either table cannot be used, or no forecast has a count.

    Examples:
        >>> options = {"by": "region", "period": "week", "generation_time": 3}
        >>> then = surto.forecast("simulated-cases", as_of="2025-11-01", **options)
        >>> surto.score(then, "simulated-cases").summary()["forecasts"]
        24
    """
    title, recorded = "", dict[str, Any]()
    if isinstance(forecasts, str | os.PathLike):
        title = path_of(forecasts).name
        forecasts = open_result(forecasts) if title.lower().endswith(".nc") else forecasts
    if isinstance(forecasts, ForecastResult | ScoreResult):
        title, recorded, forecasts = (
            forecasts.data.attrs["title"],
            forecasts.data.attrs,
            forecasts.to_pandas("quantiles"),
        )
        hub_target = None
    if isinstance(forecasts, pd.DataFrame):
        table = read_quantiles(Table(FrameRows(forecasts)), hub_target)
    else:
        with open_table(path_of(forecasts), None, lambda done: None) as file:
            table = read_quantiles(file, hub_target)
    places: list[Any] = table.columns["place"]
    options = {name: x for name, x in options.items() if x is not None}
    if "by" not in options and set(places) != {ALL}:
        options["by"] = _column_of_places(resolved_data(truth), recorded.get("by"), options.get("sheet"))
    source = Source(truth, options, progress_callback(progress))
    final = _in_same_periods(
        source.panel(source.as_of), table, options.get("weeks") or recorded.get("weeks"), recorded.get("days")
    )
    asked = [ALL] * len(places) if final.places == [ALL] and len(set(places)) == 1 else places
    observed = true_counts(final, asked, np.array(table.columns["date"]))
    if np.isnan(observed).all():
        hint = N_(
            "Check the places, the dates, and --by. The truth has {places}.", places=listed(final.places)
        )
        raise SurtoError(N_("no forecast has a count to be scored against"), hint=hint)
    notes = list(table.notes)
    if absent := sorted(set(asked) - matched_places(asked, final.places).keys()):
        notes.append(N_("The truth has no counts for {places}.", places=listed(absent)))
    if unscored := int(np.isnan(observed).sum()):
        notes.append(N_("{count:,} of the forecasts have no count, and are not scored.", count=unscored))
    warnings = [warning for warning in final.warnings if "is missing" not in warning]
    if not np.array_equal(table.levels, LEVELS):
        warnings.append(
            N_(
                "the forecasts do not have the hubs' 23 quantile levels, so their WIS cannot "
                "be compared with the hubs'"
            )
        )
    forecast = (table.quantiles, table.levels, observed)
    scores = score_dataset(title, table.clock, table.columns, forecast, score_variables(*forecast), "table")
    return ScoreResult(scores.assign_attrs(message_attributes("notes", notes) | issue_warnings(warnings)))


def _column_of_places(truth: object, recorded: str | None, sheet: str | None) -> str | None:
    """Return the truth's column that has the forecast's own name for its places, or a hub's; or else None."""
    if isinstance(truth, pd.DataFrame):
        columns = [*map(str, truth.columns), *map(str, truth.index.names)]
    elif isinstance(truth, CasesResult | pd.Series):
        return None
    else:
        with open_table(path_of(truth), sheet, lambda done: None) as table:
            columns = table.columns
    return next(
        (name for name in (recorded, "location", "place") if name and fold(name) in map(fold, columns)), None
    )


def _in_same_periods(truth: Panel, table: QuantileTable, weeks: str | None, days: float | None) -> Panel:
    """Return the truth in the forecasts' periods, or raise an error if it cannot be.

    Their length is the `days` that a result records, or the step between the dates of one place's horizons.
    """
    if bool(truth.clock.period) != bool(table.clock.period):
        raise SurtoError(OTHER_PERIODS)
    frame = pd.DataFrame(table.columns).fillna(0)
    steps = frame.groupby(["cut_off", "place"])[["date", "horizon"]].diff().query("horizon > 0")
    step = (steps["date"] / steps["horizon"]).median() if len(steps) else None
    step = step or (days if truth.clock.period else None)
    if step is None and truth.clock.period and truth.step == 1:
        hint = N_("Give --period week if they are weekly; or score more than one horizon.")
        raise SurtoError(N_("one horizon does not show whether the forecasts are daily or weekly"), hint=hint)
    if step == 7 and truth.clock.period and truth.step == 1:
        return by_week(truth, weeks or ("iso" if frame["date"][0] % 7 == 1 else None))
    if step:
        check_period(truth.step, step)
    return truth
