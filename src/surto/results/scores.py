"""The result of `backtest` and of `score`."""

from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import places
from surto.datasets.names import Summary
from surto.locale import N_
from surto.results.data_table import DataTable
from surto.results.places import PlacesResult
from surto.results.result import Drawings
from surto.tables.scores import score_tables
from surto.tables.text_table import TextTable


def _quantiles(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each quantile of each forecast, scored or not. Unknown cut-offs are left out."""
    frame = places.score_rows(data)[["cut_off", "place", "horizon", "date"]].dropna(axis=1)
    frame = frame.loc[frame.index.repeat(data.sizes["quantile"])].reset_index(drop=True)
    levels = np.tile(data["quantile"].values, data.sizes["forecast"])
    return frame.assign(quantile=levels, value=data["quantiles"].values.ravel())


class ScoreResult(PlacesResult, kind="scores"):
    """Quantile forecasts, with their scores against the counts that followed."""

    _command, _netcdf_file, _heading = "scores", "scores.nc", N_("The scores")
    _tables: ClassVar = {
        "scores": DataTable(
            places.score_rows,
            "scores.csv",
            "cut_off,place,horizon,date,observed,wis,.*",
            rows=lambda data: data.sizes["forecast"],
        ),
        "horizons": DataTable(partial(places.mean_scores, by="horizon"), "scores_by_horizon.csv"),
        "places": DataTable(partial(places.mean_scores, by="place"), "scores_by_place.csv"),
        "dates": DataTable(partial(places.mean_scores, by="date"), "scores_by_date.csv"),
        "quantiles": DataTable(_quantiles, "quantiles.csv", rows=lambda data: data["quantiles"].size),
    }
    _captions: ClassVar = {
        "scores": N_(
            "The mean score and the coverage of the forecasts for each date. A lower score is better."
        )
    }

    def _findings(self, brief: bool) -> Summary:
        return places.score_summary(self.data)

    def _text_tables(self) -> list[TextTable]:
        return score_tables(self.data)

    def _drawings(self) -> Drawings:
        from surto.plotting.scores import draw_scores

        return {"scores": partial(draw_scores, data=self.data)}
