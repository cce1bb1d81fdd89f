"""The files that a command writes into its output folder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from surto.results import netcdf, tables
from surto.results.writing import Writer, check_folder, write_folder
from surto.scenario.scenario import Scenario
from surto.views import comparison, figures
from surto.views.report import report

_TABLES = ("curve", "bands", "outcomes", "histograms", "events")
_FILES = (
    "report.html",
    "summary.csv",
    "curve.nc",
    "runs.nc",
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.{kind}" for name in figures.FIGURES for kind in figures.FORMATS),
)
_MOST_ROWS = 1_000_000  # what a spreadsheet opens; the NetCDF file holds it all


def check(folder: Path) -> None:
    check_folder(folder, _FILES)


def write(folder: Path, scenario: Scenario, results: Sequence[xr.Dataset], notes: Sequence[str]) -> list[str]:
    """Gives the names of the files. Those of an earlier command that no longer match are removed."""
    by_kind = {each.attrs["kind"]: each for each in results}
    images = figures.images(by_kind.get("curve"), by_kind.get("ensemble"))
    page = report(scenario, results, {name: kinds["svg"] for name, kinds in images.items()}, notes)
    contents = {"report.html": page.encode(errors="replace")}
    contents |= {f"{name}.{kind}": image for name, kinds in images.items() for kind, image in kinds.items()}

    writers: dict[str, Writer] = {
        name: partial(Path.write_bytes, data=content) for name, content in contents.items()
    }
    writers["summary.csv"] = lambda path: comparison.write_csv(path, *results)
    for data in results:
        writers["curve.nc" if data.attrs["kind"] == "curve" else "runs.nc"] = partial(netcdf.write, data)
        rows = {"outcomes": data.sizes.get("run", 0), "events": data.sizes.get("event", 0)}
        rows["bands"] = 21 * data.sizes["time"]
        for name in tables.available(data):
            if name in _TABLES and rows.get(name, 0) <= _MOST_ROWS:
                writers[f"{name}.csv"] = partial(tables.to_csv, tables.table(data, name))
    write_folder(folder, writers, outdated=_FILES)
    return list(writers)
