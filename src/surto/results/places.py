"""The results that come from a case file with no scenario: Rt, a nowcast and a forecast."""

import json
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names, places
from surto.datasets.names import Summary
from surto.locale import N_, _
from surto.results.data_table import DataTable, has
from surto.results.result import Drawings, Result
from surto.tables import places as tables
from surto.tables.scores import recent_scores_table
from surto.tables.text_table import TextTable

_RT_HEADER = "place,date,cases,Rt,Rt_low,Rt_high,growing,growth_rate"
_HUB_COLUMNS = [
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
]


def _by_place_and_date(data: xr.Dataset) -> pd.DataFrame:
    frame = data.to_dataframe(["place", "time"]).reset_index()
    return frame.assign(time=places.dates(data, frame["time"].values)).rename(columns={"time": "date"})


def _rt(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each place and date that has an estimate of Rt."""
    return _by_place_and_date(data[_RT_HEADER.split(",")[2:]]).dropna(subset="Rt", ignore_index=True)


def _nowcast(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each place and date: the cases reported, how complete they are, and those expected."""
    ends = {"expected": "50%", "low": "2.5%", "high": "97.5%"}
    columns = {name: data["expected"].sel(statistic=label, drop=True) for name, label in ends.items()}
    return _by_place_and_date(data[["cases", "completeness"]].rename(cases="reported").assign(columns))


def _ahead(data: xr.Dataset, name: str, dim: str) -> pd.DataFrame:
    """Return a variable over [place, horizon, dim] as a long table, without its NaN rows."""
    frame = data[name].to_dataframe("value").reset_index().dropna(subset="value", ignore_index=True)
    frame["date"] = places.dates(data, frame["target_time"].values)
    return frame[["place", "horizon", "date", dim, "value"]]


def _hubverse(data: xr.Dataset) -> pd.DataFrame:
    """Return the hubverse table, whose dates are the periods' last days, and whose horizons start at 0."""
    frame = _ahead(data.assign_coords(target_time=data["target_end"]), "quantiles", "quantile")
    frame = frame.rename(
        columns={"place": "location", "date": "target_end_date", "quantile": "output_type_id"}
    )
    frame = frame.assign(reference_date=frame["target_end_date"].min(), horizon=frame["horizon"] - 1)
    frame = frame.assign(target=data.attrs["hub_target"], output_type="quantile")[_HUB_COLUMNS]
    return frame if (frame["value"] % 1).any() else frame.astype({"value": np.int64})


class PlacesResult(Result):
    """A result with no scenario, and so with no reproduction numbers of a model in its summary."""

    def _summary(self, brief: bool) -> Summary:
        summary = {"title": names.title(self.data), "method": self.data.attrs["method"]} | self._findings(
            brief
        )
        return summary | names.json_attributes(self.data, "notes", "warnings")


class RtResult(PlacesResult, kind="rt"):
    """The effective reproduction number Rt of each place over time, from its counts."""

    _command, _netcdf_file, _heading = "rt", "rt.nc", N_("Rt")
    _tables: ClassVar = {"Rt": DataTable(_rt, "Rt.csv", _RT_HEADER, rows=lambda data: data["Rt"].size)}
    _captions: ClassVar = {
        "rt_Rt": N_(
            "The counts, and Rt with its 95% interval. Cases grow while Rt is above 1. "
            "Any open circles are incomplete counts, corrected for the reports still to come."
        )
    }

    def _findings(self, brief: bool) -> Summary:
        attrs = self.data.attrs
        found = {name: attrs[name] for name in ("generation_time", "generation_sd")}
        return found | {"places": places.present_rt(self.data), "left_out": json.loads(attrs["no_rt"])}

    def _text_tables(self) -> list[TextTable]:
        return [tables.rt_table(self.data)]

    def _drawings(self) -> Drawings:
        from surto.plotting.places import draw_rt

        return {"rt_Rt": partial(draw_rt, data=self.data)}


class NowcastResult(PlacesResult, kind="nowcast"):
    """The recent cases of each place, including those that are still to be reported."""

    _command, _netcdf_file, _heading = "nowcast", "nowcast.nc", N_("The nowcast")
    _tables: ClassVar = {
        "nowcast": DataTable(
            _nowcast,
            "nowcast.csv",
            "place,date,reported,completeness,expected,low,high",
            rows=lambda data: data["cases"].size,
        ),
        "delay": DataTable(lambda data: data["delay_probability"].to_dataframe("probability"), "delay.csv"),
    }
    _captions: ClassVar = {
        "nowcast": N_("The cases reported so far, and those expected once all the reports are in."),
        "nowcast_delay": N_(
            "The time from a case to its report, allowing for the reports that are still to come."
        ),
    }

    def _findings(self, brief: bool) -> Summary:
        return places.nowcast_summary(self.data) | {"seed": self.data.attrs["seed"]}

    def _text_tables(self) -> list[TextTable]:
        return [tables.nowcast_table(self.data)]

    def _drawings(self) -> Drawings:
        from surto.plotting.places import draw_delay, draw_nowcast

        return {
            "nowcast": partial(draw_nowcast, data=self.data),
            "nowcast_delay": partial(draw_delay, data=self.data),
        }


class ForecastResult(PlacesResult, kind="forecast"):
    """The forecast of each place's counts, as quantiles and sample paths, with its Rt."""

    _command, _netcdf_file, _heading = "forecast", "forecast.nc", N_("The forecast")
    _tables: ClassVar = {
        "hubverse": DataTable(
            _hubverse,
            "hubverse.csv",
            ",".join(_HUB_COLUMNS),
            lambda data: "hub_target" in data.attrs,
            lambda data: data["quantiles"].size,
        ),
        "quantiles": DataTable(
            partial(_ahead, name="quantiles", dim="quantile"),
            "quantiles.csv",
            "place,horizon,date,quantile,value",
            rows=lambda data: data["quantiles"].size,
        ),
        "paths": DataTable(
            partial(_ahead, name="paths", dim="path"),
            "forecast_paths.csv",
            rows=lambda data: data["paths"].size,
        ),
        "members": DataTable(partial(_ahead, name="member_medians", dim="member"), "members.csv"),
        "Rt": DataTable(_rt, "Rt.csv", rows=lambda data: data["Rt"].size),
        "scores": DataTable(
            lambda data: places.score_rows(places.recent_scores(data)), "scores.csv", exists=has("past_wis")
        ),
    }
    _captions: ClassVar = {
        "forecast": N_(
            "The counts and their forecast, with its middle 50% and 95%; and Rt, with its 95% interval. "
            "Any open circles are incomplete counts, corrected for the reports still to come."
        )
    }

    def _findings(self, brief: bool) -> Summary:
        data = self.data
        found = {"seed": data.attrs["seed"], "total": places.total_forecast(data)}
        found["scores"] = places.score_summary(places.recent_scores(data)) if "past_wis" in data else None
        if not brief:
            found |= {"places": places.forecasts(data), "Rt": places.present_rt(data)}
        return (
            found
            | {"left_out": json.loads(data.attrs["no_forecast"])}
            | names.json_attributes(data, "members")
        )

    def _text_tables(self) -> list[TextTable]:
        scores = [recent_scores_table(places.recent_scores(self.data))] if "past_wis" in self.data else []
        return [tables.forecast_table(self.data), *scores]

    def _drawings(self) -> Drawings:
        from surto.plotting.places import draw_forecast

        return {"forecast": partial(draw_forecast, data=self.data)}

    def _method_note(self) -> str:
        if self.data.attrs["method"] == "scenario":
            return _("The forecast is that of the given scenario, with bands from its own past errors.")
        return _(
            "The forecast is a weighted mean of two transmission models and a flat line, with "
            "bands from its own past errors."
        )
