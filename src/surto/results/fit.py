"""The result of `fit`."""

from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from surto.datasets import names, netcdf, posterior
from surto.datasets.fits import moment, quantities
from surto.datasets.names import Summary, finite
from surto.datasets.places import MIDDLE, estimate
from surto.io.safe_writing import Writer
from surto.locale import N_, _
from surto.results.data_table import DataTable, has
from surto.results.result import Drawings, Result
from surto.scenario.resolved import from_json
from surto.scenario.scenario import Scenario, public_scenario
from surto.tables.fits import estimates_table, forecast_tables
from surto.tables.text_table import TextTable

FITTED_SCENARIO, _POSTERIOR = "fitted.toml", "posterior.nc"


def _forecast(data: xr.Dataset) -> Summary | None:
    """Summarise each series after the data, or return None if no series goes past the data.

    "ahead" marks the times after the data. A series has the first and last of those, its reported count at
    the last, and its total over them if it counts events. Each count is a median with its middle 95%.
    """
    forecast, middle = Summary(), data.sel(statistic=MIDDLE)
    for name in data["series"].values.tolist():
        selected = middle.sel(series=name)
        if len(ahead := np.flatnonzero(selected["ahead"].values)):
            first, last = (moment(data, time) for time in data["time"].values[ahead[[0, -1]]])
            forecast[name] = {
                "first": first,
                "last": last,
                "at_last": estimate(*selected["reported"].values[:, ahead[-1]]),
            }
            forecast[name]["total"] = estimate(*selected["total"].values) if selected["of_events"] else None
    return forecast or None


def _rt_summary(data: xr.Dataset) -> Summary:
    """Return Rt at the end of the fitted counts: its time, its median and its middle 95%."""
    last = data.isel(Rt_time=np.flatnonzero(~data["Rt_ahead"].values)[-1])
    middle = last["Rt"].sel(statistic=MIDDLE).values
    return {"time": moment(data, float(last["Rt_time"]))} | estimate(*middle)


def _rt(data: xr.Dataset) -> pd.DataFrame:
    """Return the statistics of Rt at each time. "ahead" marks the times after the fitted counts."""
    times = data["Rt_time"].values
    frame = pd.DataFrame(data["Rt"].values.T, pd.Index(times, name="time"), list(names.STATISTICS))
    frame.insert(0, "ahead", data["Rt_ahead"].values)
    if (dates := names.dates(data, times)) is not None:
        frame.insert(0, "date", dates)
    return frame


def _estimates(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each key: its estimate, the ends of its interval, and the bounds of the search."""
    return data[["estimate", "low", "high", "lower_bound", "upper_bound"]].to_dataframe()


def _counts(data: xr.Dataset) -> pd.DataFrame:
    """Return the observed and expected counts of each series and time, with any predictive quantiles.

    "used" marks the counts that were fitted, and "ahead" the times after the data. The quantiles are of the
    counts as they would be reported, and of the true counts. A row with no count of either kind is dropped.
    """
    frame = data[["observed", "used", "ahead", "expected", "residual"]].to_dataframe(["series", "time"])
    for kind in ("reported", "true") if "reported" in data else ():
        for name in names.QUANTILES:
            frame[f"{kind}.{name}"] = data[kind].sel(statistic=name).values.ravel()
    if (dates := names.dates(data, frame.index.get_level_values("time"))) is not None:
        frame.insert(0, "date", dates)
    return frame[frame["expected"].notna() | frame["observed"].notna()]


def _profiles(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each step of each quantity's profile: its value and the best log-likelihood there."""
    selected = data[["profile_value", "profile_log_likelihood"]].assign_coords(quantity=quantities(data))
    frame = selected.to_dataframe(["quantity", "step"]).dropna().droplevel("step")
    return frame.rename(columns=lambda name: name.removeprefix("profile_"))


def _draws(data: xr.Dataset) -> pd.DataFrame:
    """Return a row for each chain and draw of the posterior, with a column for each quantity."""
    index = pd.MultiIndex.from_product(map(range, data["log_posterior"].shape), names=["chain", "draw"])
    return pd.DataFrame(data["posterior"].values.reshape(-1, len(index)).T, index, quantities(data))


def _convergence(data: xr.Dataset) -> Summary:
    """Return the size of an MCMC sample, and its R-hat and effective sample sizes for each quantity."""
    sizes = {
        "chains": data.sizes["chain"],
        "draws": data.sizes["draw"],
        "acceptance": data.attrs["acceptance"],
    }
    return sizes | {
        name: dict(zip(quantities(data), map(finite, data[name].values), strict=True))
        for name in ("r_hat", "ess_bulk", "ess_tail")
    }


class Fit(Result, kind="fit"):
    """A scenario fitted to data: the estimates with their intervals, the fitted counts and a forecast."""

    _command, _netcdf_file, _heading = "fit", "fit.nc", N_("The fit")
    _other_files = (FITTED_SCENARIO, _POSTERIOR)
    _tables: ClassVar = {
        "estimates": DataTable(
            _estimates, "fit_estimates.csv", "key,estimate,low,high,lower_bound,upper_bound"
        ),
        "counts": DataTable(_counts, "fit_counts.csv", exists=has("observed")),
        "Rt": DataTable(_rt, "fit_Rt.csv", exists=has("Rt")),
        "profiles": DataTable(_profiles, "fit_profiles.csv", exists=has("profile_value")),
        "draws": DataTable(
            _draws, "fit_draws.csv", exists=has("posterior"), rows=lambda x: x["log_posterior"].size
        ),
    }
    _captions: ClassVar = {
        "fit": N_("The data, and what the fitted model expects."),
        "fit_Rt": N_("The reproduction number over time. Infection spreads while it is above 1."),
        "fit_residuals": N_("The counts less the fit. About 95% should be in the grey, in no pattern."),
        "fit_profiles": N_("The best fit at each value. The 95% interval (shaded) ends at the dashed line."),
        "fit_posterior": N_("The posterior of each quantity, with its median and its middle 95%."),
        "fit_traces": N_("Chains that have converged overlap, and show no drift."),
    }

    @property
    def scenario(self) -> Scenario:
        """The scenario with the estimates in their places and no [fit] table, ready for any other call."""
        return public_scenario(from_json(self.data.attrs["scenario"]))

    def to_arviz(self) -> Any:
        """Return the posterior draws of the method "mcmc", for ArviZ.

        Returns:
            An `InferenceData` for ArviZ 0, or an `xarray.DataTree` for later versions.

        Raises:
            SurtoError: If the fit has no posterior draws, or ArviZ is not installed.

        Examples:
            >>> fitted = surto.fit("boarding-school", method="mcmc", draws=20_000, seed=1)
            >>> "beta" in fitted.to_arviz().posterior
            True
        """
        return posterior.to_arviz(self.data)

    def _findings(self, brief: bool) -> Summary:
        """Summarise the estimates, the quality of the fit, and any forecast and checks of convergence.

        An estimate that is a time also gets its value and interval as dates, if the scenario has an origin.
        """
        data, attrs = self.data, self.data.attrs
        columns = (data[name].values for name in ("key", "estimate", "low", "high"))
        summary: Summary = {
            "estimates": {str(key): estimate(*values) for key, *values in zip(*columns, strict=True)},
            "R0_interval": estimate(attrs["R0"], attrs["R0_low"], attrs["R0_high"]),
        }
        for key in data["key"].values[data["is_time"].values] if names.dates(data, 0) is not None else ():
            times = summary["estimates"][key]
            times["date"] = {end: None if time is None else moment(data, time) for end, time in times.items()}
        summary |= {name: finite(attrs[name]) for name in ("log_likelihood", "aic")}
        summary |= {name: attrs[name] for name in ("likelihood", "process", "observations", "starts", "seed")}
        summary |= {
            x: attrs.get(x) for x in ("sum_of_squares", "log_likelihood_error", "particles", "final_size")
        }
        summary["forecast"] = _forecast(data) if "reported" in data else None
        summary["Rt"] = _rt_summary(data) if "Rt" in data else None
        summary["convergence"] = _convergence(data) if "posterior" in data else None
        return summary | names.json_attributes(data, "notes")

    def _text_tables(self) -> list[TextTable]:
        summary = self.summary()
        return [estimates_table(self.data, summary), *forecast_tables(self.data, summary)]

    def _drawings(self) -> Drawings:
        from surto.plotting.fits import drawings

        return drawings(self.data, self.summary())

    def _method_note(self) -> str:
        values = {name: self.data.attrs[name] for name in ("method", "starts", "seed")}
        return _("Fit: {method}, from {starts:,} starts, with seed {seed}.", **values)

    def _other_writers(self) -> dict[str, Writer]:
        """Return writers for the fitted scenario as TOML, and for any posterior draws in ArviZ's layout."""
        text = self.scenario.to_toml().encode(errors="replace")
        writers: dict[str, Writer] = {FITTED_SCENARIO: partial(Path.write_bytes, data=text)}
        if "posterior" in self.data:
            writers[_POSTERIOR] = partial(netcdf.write_groups, posterior.groups(self.data))
        return writers
