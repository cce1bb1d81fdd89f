"""The files that a command writes into its output folder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from surto.results import names, netcdf, sweep, tables
from surto.results.writing import Writer, check_folder, write_folder
from surto.scenario.scenario import Scenario
from surto.views import comparison
from surto.views.cells import Comparison
from surto.views.report import CAPTIONS, report

_TABLES = {
    name: f"{name}.csv"
    for name in ("curve", "bands", "outcomes", "histograms", "events", "indices", "trials")
} | {
    name: f"exact_{name}.csv"
    for name in ("final_size", "duration", "peak", "compartments", "quasi_stationary")
}
_SWEEP_TABLES = {name: f"sweep_{name}.csv" for name in sweep.TABLES}
_RESULTS = {"curve": "curve.nc", "ensemble": "runs.nc"}
_RESULTS |= {kind: f"{command}.nc" for kind, command in names.COMMANDS.items() if kind not in _RESULTS}
_DERIVED = (
    "report.html",
    "summary.csv",
    *_TABLES.values(),
    *_SWEEP_TABLES.values(),
    *(f"{name}.{kind}" for name in CAPTIONS for kind in ("svg", "png")),
)
_MOST_ROWS = 1_000_000  # what a spreadsheet opens; the NetCDF file holds it all


def check(folder: Path) -> None:
    check_folder(folder, (*_DERIVED, *_RESULTS.values()))


def write(
    folder: Path,
    scenario: Scenario,
    results: Sequence[xr.Dataset],
    shown: Sequence[Comparison],
    notes: Sequence[str],
) -> list[str]:
    """Gives the names of the files.

    An earlier command's figures and tables are removed where they no longer match. Its results of other
    kinds stay: they may have taken hours, and they record their own scenario.
    """
    from surto.views import figures  # matplotlib is slow to import

    images = figures.images({each.attrs["kind"]: each for each in results})
    page = report(scenario, results, shown, {name: kinds["svg"] for name, kinds in images.items()}, notes)
    contents = {"report.html": page.encode(errors="replace")}
    contents |= {f"{name}.{kind}": image for name, kinds in images.items() for kind, image in kinds.items()}

    writers: dict[str, Writer] = {
        name: partial(Path.write_bytes, data=content) for name, content in contents.items()
    }
    writers["summary.csv"] = lambda path: comparison.write_csv(path, *results)
    for data in results:
        writers[_RESULTS[data.attrs["kind"]]] = partial(netcdf.write, data)
        for name, file in _table_files(data).items():
            writers[file] = partial(tables.to_csv, tables.table(data, name))
    write_folder(folder, writers, outdated=_DERIVED)
    return list(writers)


def _table_files(data: xr.Dataset) -> dict[str, str]:
    has, files = tables.available(data), _TABLES
    rows = {"outcomes": data.sizes.get("run", 0), "events": data.sizes.get("event", 0)}
    rows |= {"bands": 21 * data.sizes["time"], "compartments": 8 * data.sizes["time"]}
    rows["final_size"] = data.sizes.get("final_size_value", 0)
    if data.attrs["kind"] == "sweep":
        rows, files = {name: sweep.rows(data, name) for name in has}, _SWEEP_TABLES
        if "runs" in data.attrs:  # as for an ensemble, paths are left to the NetCDF file
            has = [name for name in has if name != "curves"]
    return {name: files[name] for name in has if name in files and rows.get(name, 0) <= _MOST_ROWS}
