"""What a command prints and writes, once its results are made."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from surto.errors import printable
from surto.locale import Message, _, translate
from surto.reports import folder
from surto.reports.page import build_report
from surto.results import Result
from surto.results.collection import ResultCollection
from surto.results.fit import FITTED_SCENARIO
from surto.scenario.resolved import ResolvedScenario
from surto.tables import terminal
from surto.tables.text_table import TextTable


@dataclass(frozen=True)
class Output:
    """A command's standard output. With `as_json` it gets the summary alone, and otherwise all but that."""

    as_json: bool

    def print_tables(self, tables: list[TextTable]) -> None:
        """Print the tables with a blank line between them, unless the output is JSON."""
        for position, table in enumerate([] if self.as_json else tables):
            print(end="\n" if position else "")
            terminal.print_table(terminal.console(), table)

    def write_file(self, path: Path, result: Result) -> None:
        result.save(path)
        self._say(_("Wrote {path}", path=path))

    def write_folder(
        self,
        path: Path,
        scenario: ResolvedScenario | None,
        results: ResultCollection,
        tables: list[TextTable],
        warnings: Sequence[Message] = (),
    ) -> list[str]:
        """Write the report and the files beside it, and return their names."""
        files = folder.write(path, build_report(scenario, results, tables, warnings), results)
        self._say(
            "\n" + _("Wrote {path}, with figures, CSV and NetCDF files beside it.", path=path / folder.PAGE)
        )
        if FITTED_SCENARIO in files:
            fitted = path / FITTED_SCENARIO
            self._say(
                _("{path} is the scenario with the estimates: copy it, to try interventions.", path=fitted)
            )
        return files

    def print_summary(self, results: Result | dict[str, object]) -> None:
        """If the output is JSON, print a result's summary, or a dict with each result as its summary."""
        if self.as_json:
            print(json.dumps(results, allow_nan=False, default=Result.summary))

    def _say(self, text: str) -> None:
        if not self.as_json:
            print(text)


def inform(message: Message) -> None:
    """Print a note on the work to come, at once and on standard error."""
    print(_("note: {message}", message=translate(message)), file=sys.stderr, flush=True)


def warn(message: Message) -> None:
    print(_("warning: {message}", message=printable(translate(message))), file=sys.stderr)
