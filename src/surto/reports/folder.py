"""The files that a command writes into its output folder."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from surto.datasets import fits, names, netcdf, posterior, strata, sweep, tables
from surto.io.safe_writing import Writer, check_folder, write_folder
from surto.locale.language import Language
from surto.reports.page import FIGURES, page
from surto.scenario.resolved import ResolvedScenario, from_json
from surto.tables import side_by_side
from surto.tables.columns import TextTable

_TABLES = {name: f"{name}.csv" for name in ("curve", "bands", "outcomes", "histograms", "events")} | {
    name: f"exact_{name}.csv"
    for name in ("final_size", "duration", "peak", "compartments", "quasi_stationary")
}
_OWN_TABLES = {
    "sweep": {name: f"sweep_{name}.csv" for name in sweep.TABLES},
    "sensitivity": {"indices": "indices.csv"},
    "solvers": {"trials": "trials.csv"},
    "fit": {name: f"fit_{name}.csv" for name in fits.TABLES},
}
_OWN_TABLES["curve"] = {name: f"{name}.csv" for name in ("curve", *strata.TABLES)}
_TABLES |= {name: f"runs_{name}.csv" for name in strata.TABLES}
_TABLES |= {name: f"{name}.csv" for name in ("nodes", "snapshots")}
_FITTED, _POSTERIOR, _ANIMATION = "fitted.toml", "posterior.nc", "animation.gif"
_RESULTS = {kind: f"{command}.nc" for kind, command in names.COMMANDS.items()}
_RESULTS |= {"curve": "curve.nc", "ensemble": "runs.nc"}
_MOST_ROWS = 1_000_000  # what a spreadsheet opens; the NetCDF file holds it all


def check(folder: Path, kinds: Sequence[str]) -> None:
    """Before results of these kinds are made."""
    check_folder(folder, (*_derived(kinds), *(_RESULTS[kind] for kind in kinds)))


def _derived(kinds: Iterable[str]) -> Iterator[str]:
    yield from ("report.html", "summary.csv")
    for kind in kinds:
        yield from (_FITTED, _POSTERIOR) * (kind == "fit") + (_ANIMATION,) * (kind == "ensemble")
        yield from _OWN_TABLES.get(kind, _TABLES).values()
        yield from (
            f"{name}.{form}" for name in FIGURES.get(kind, FIGURES["curve"]) for form in ("svg", "png")
        )


def write(
    folder: Path,
    scenario: ResolvedScenario,
    results: Sequence[xr.Dataset],
    shown: list[TextTable],
    notes: Sequence[str],
    language: Language,
) -> list[str]:
    """Gives the names of the files.

    An earlier command's figures and tables are removed where they no longer match. Its results of other
    kinds stay: they may have taken hours, and they record their own scenario.
    """
    from surto.plotting import figures  # matplotlib is slow to import

    by_kind = {each.attrs["kind"]: each for each in results}
    images, film = figures.images(by_kind, language), figures.animation(by_kind.get("ensemble"), language)
    html = page(scenario, results, shown, images, film, notes, language)
    contents = {"report.html": html.encode(errors="replace")} | ({_ANIMATION: film} if film else {})
    contents |= {f"{name}.{kind}": image for name, kinds in images.items() for kind, image in kinds.items()}

    writers: dict[str, Writer] = {
        name: partial(Path.write_bytes, data=content) for name, content in contents.items()
    }
    writers["summary.csv"] = lambda path: side_by_side.write_csv(path, *results)
    for data in results:
        writers[_RESULTS[data.attrs["kind"]]] = partial(netcdf.write, data)
        for name, file in _table_files(data).items():
            writers[file] = partial(tables.to_csv, tables.table(data, name))
        if data.attrs["kind"] == "fit":
            text = from_json(data.attrs["scenario"]).to_toml().encode(errors="replace")
            writers[_FITTED] = partial(Path.write_bytes, data=text)
        if "posterior" in data and data.attrs["kind"] == "fit":
            writers[_POSTERIOR] = partial(netcdf.write_groups, posterior.groups(data))
    write_folder(folder, writers, outdated=set(_derived(_RESULTS)))
    return list(writers)


def _table_files(data: xr.Dataset) -> dict[str, str]:
    has, files = tables.available(data), _OWN_TABLES.get(data.attrs["kind"], _TABLES)
    rows = {"outcomes": data.sizes.get("run", 0), "events": data.sizes.get("event", 0)}
    rows |= {"bands": 21 * data.sizes["time"], "compartments": 8 * data.sizes["time"]}
    rows["curve"] = math.prod(data.sizes[dim] for dim in ("time", *strata.dims_of(data)))
    rows |= {
        "nodes": data.sizes.get("node", 0),
        "snapshots": data.sizes.get("snapshot", 0) * data.sizes.get("person", 0),
    }
    rows["final_size"] = data.sizes.get("final_size_value", 0)
    rows["draws"] = data.sizes.get("chain", 0) * data.sizes.get("draw", 0)
    if data.attrs["kind"] == "sweep":
        rows = {name: sweep.rows(data, name) for name in has}
        if "runs" in data.attrs:  # as for an ensemble, paths are left to the NetCDF file
            has = [name for name in has if name != "curves"]
    return {name: files[name] for name in has if name in files and rows.get(name, 0) <= _MOST_ROWS}
