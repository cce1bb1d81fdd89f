"""Carries out the commands that start from a case file."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import surto
from surto import results
from surto.cli.jobs import Options, names_file, output_path, with_progress_bar
from surto.cli.output import Output
from surto.errors import SurtoError
from surto.locale import N_, Message
from surto.reports import folder
from surto.results.collection import ResultCollection
from surto.results.result import check_target, no_animation

_JOBS: dict[str, tuple[type[results.Result], Message]] = {
    "estimate_rt": (results.RtResult, N_("Estimating Rt")),
    "nowcast": (results.NowcastResult, N_("Nowcasting")),
    "forecast": (results.ForecastResult, N_("Forecasting")),
    "backtest": (results.ScoreResult, N_("Forecasting")),
    "score": (results.ScoreResult, N_("Scoring")),
}
"""This maps the name of each function that reads a case file to its result's class and its progress label."""


def cases(file: str, options: Options, out: str | None, as_json: bool) -> None:
    """Read a case file, show what it holds, and save the series to `out` if that is given."""
    output, path = Output(as_json), None if out is None else _checked_file(out, [file])
    result = with_progress_bar(
        N_("Reading"), lambda progress: surto.read_cases(file, **options, progress=progress)
    )
    output.print_tables(ResultCollection([result]).text_tables())
    if path is not None:
        output.write_file(path, result)
    output.print_summary(result)


def one(
    call: str,
    files: list[str],
    options: Options,
    out: str | None,
    as_json: bool,
    for_report: Mapping[str, object] = {},
) -> None:
    """Make a public call on the files. `out` is a file for the result or a folder for a report, if anything.

    The target is checked before the work begins. `for_report` holds the defaults that only a report has.
    """
    (kind, label), output, path = _JOBS[call], Output(as_json), None if out is None else output_path(out)
    is_report = path is not None and not names_file(path)
    if path is not None and is_report:
        folder.check(path, [kind])
        options = {**for_report, **options}
    elif out is not None:
        _checked_file(out, [*files, *(options.get(name) for name in ("truth", "population"))])
    result = with_progress_bar(
        label, lambda progress: getattr(surto, call)(*files, **options, progress=progress)
    )
    collection = ResultCollection([result])
    output.print_tables(tables := collection.text_tables())
    if path is not None and is_report:
        output.write_folder(path, None, collection, tables)
    elif path is not None:
        output.write_file(path, result)
    output.print_summary(result)


def _checked_file(out: str, inputs: Iterable[object]) -> Path:
    """Return the path of the file to write, unless it cannot be written or is one of those being read."""
    path = check_target(output_path(out))
    if path.suffix.lower() == ".gif":
        raise no_animation(path)
    if any(isinstance(x, str) and path.exists() and Path(x).exists() and path.samefile(x) for x in inputs):
        raise SurtoError(
            N_("this is the file that is being read"), place=out, hint=N_("Choose another --out.")
        )
    return path
