"""The files that a command writes into its output folder."""

import csv
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from surto.io.csv_escaping import safe_cell
from surto.io.safe_writing import Writer, check_folder, write_folder
from surto.reports.page import Report
from surto.results import Result
from surto.results.collection import ResultCollection, derived_files, netcdf_files

PAGE, _SUMMARY = "report.html", "summary.csv"


def check(folder: Path, kinds: Sequence[type[Result]]) -> None:
    """Refuse the folder before any work is done, if results of these kinds could not be written there."""
    check_folder(folder, (PAGE, _SUMMARY, *derived_files(kinds), *netcdf_files(kinds)))


def write(folder: Path, report: Report, results: ResultCollection) -> list[str]:
    """Write the report, its figures and the results' files, and return the names of the files.

    An earlier command's figures and tables are removed, since they no longer match the report. Its NetCDF
    files of other kinds stay: they may have taken hours, and they record their own scenario.
    """
    contents = {PAGE: report.html.encode(errors="replace")}
    contents |= {"animation.gif": report.animation} if report.animation else {}
    contents |= {
        f"{name}.{suffix}": x for name, image in report.images.items() for suffix, x in image.items()
    }
    writers: dict[str, Writer] = {name: partial(Path.write_bytes, data=x) for name, x in contents.items()}
    writers |= {_SUMMARY: partial(_write_summaries, results)} | results.data_writers()
    write_folder(folder, writers, outdated=set(derived_files()))
    return list(writers)


def _write_summaries(results: ResultCollection, path: Path) -> None:
    """Write every value of the summaries at full precision, each under its dotted key."""
    rows = [
        row for command, summary in results.brief_summaries().items() for row in _flattened(command, summary)
    ]
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
            [("key", "value"), *rows]
        )


def _flattened(key: str, value: object) -> Iterator[tuple[object, object]]:
    """Yield each plain value within nested mappings and lists, with its dotted key. Lists count from 1."""
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flattened(f"{key}.{name}", inner)
    else:
        yield safe_cell(key), safe_cell(value)
