"""What the public calls give back."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from surto.datasets import netcdf, posterior, tables
from surto.datasets.summary import summarise
from surto.errors import SurtoError
from surto.io.safe_writing import Writer, check_file, path_of, write_file
from surto.scenario.resolved import from_json
from surto.scenario.scenario import Scenario, public_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _is_own_gif(path: Path) -> bool:
    with path.open("rb") as file:
        return b"!\xfe\x05surto\0" in file.read(1000)  # its comment


_IS_OWN: dict[str, Callable[[Path], bool]] = {
    ".nc": netcdf.is_own,
    ".csv": tables.is_own_csv,
    ".gif": _is_own_gif,
}
SUFFIXES = tuple(_IS_OWN)


class Result:
    """What a study found. `data.attrs` records its scenario, method, seed and version."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data

    def summary(self) -> dict[str, Any]:
        """The mapping that `--json` prints."""
        return summarise(self.data)

    def plot(self, figure: str | None = None) -> "Figure":
        """A matplotlib figure: "curves", "Rt", "final_size", "outcomes" or "quasi_stationary".

        "final_size" is the whole distribution of the final size, from an exact result or more than five runs.
        "outcomes" shows minor and major outbreaks apart. "curves" draws up to five runs one by one.
        Patches add "patches" and "heat_map"; groups add "groups", "attack_rates" and "contacts".
        A space adds "snapshots", and a network "nodes".
        A sweep has "curves", "outcomes" and "map"; a fit "fit", "residuals", "profiles", "posterior" and
        "traces". By default, a law's outcomes, and any other result's first figure.
        """
        from surto.plotting.figures import plot

        return plot(self.data, figure)

    def to_pandas(self, table: str | None = None) -> pd.DataFrame:
        """A table: "curve", "events", "paths", "outcomes", "bands", "histograms", "patches" or "groups".

        Individuals add "nodes" or "snapshots".
        A law has "final_size", "duration", "peak", "compartments", "counts", "quasi_stationary" and
        "statistics"; a sweep "points", "curves" and "outcomes"; a fit "estimates", "counts", "profiles" and
        "draws". By default, the first that the result has.
        """
        return tables.table(self.data, table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as .nc, which `surto.open` reads, or its default table as .csv.

        Of runs in a [space], .gif gives an animation of the first.
        """
        target = check_target(path)
        suffix = target.suffix.lower()
        if suffix == ".gif":
            from surto.plotting.figures import animation

            if not (film := animation(self.data)):
                raise no_animation(target)
            write: Writer = partial(Path.write_bytes, data=film)
        elif suffix == ".nc":
            write = partial(netcdf.write, self.data)
        else:
            write = partial(tables.to_csv, self.to_pandas())
        write_file(target, write, _IS_OWN[suffix])

    def __repr__(self) -> str:
        from surto.tables.side_by_side import tabulate
        from surto.tables.terminal import as_text

        return "\n\n".join(map(as_text, tabulate(self.data)))

    def _repr_html_(self) -> str:
        from surto.reports.page import as_html

        return as_html(self.data)


class Fit(Result):
    @property
    def scenario(self) -> Scenario:
        """With the estimates in their places, and no [fit] table."""
        return public_scenario(from_json(self.data.attrs["scenario"]))

    def to_arviz(self) -> Any:
        """The draws of the method "mcmc", as ArviZ takes them."""
        return posterior.to_arviz(self.data)


def open_result(path: str | os.PathLike[str]) -> Result:
    """The result that `save` wrote to a .nc file."""
    data = netcdf.read(path_of(path))
    return Fit(data) if data.attrs["kind"] == "fit" else Result(data)


def check_target(path: str | os.PathLike[str]) -> Path:
    """Refuse what `save` cannot write."""
    target = path_of(path)
    if target.suffix.lower() not in _IS_OWN:
        raise SurtoError(
            "a result is saved as .nc or .csv", place=str(target), hint="End the name with one of them."
        )
    check_file(target, _IS_OWN[target.suffix.lower()])
    return target


def no_animation(path: Path) -> SurtoError:
    return SurtoError(
        "only runs in a [space] have an animation", place=str(path), hint="Save it as .nc or .csv."
    )
