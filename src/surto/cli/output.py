"""What a command prints and writes, once its results are made."""

import json
import sys
from pathlib import Path
from typing import Any

from surto.errors import printable
from surto.locale.language import language
from surto.reports import folder
from surto.results.result import Result
from surto.scenario.resolved import ResolvedScenario
from surto.tables import terminal
from surto.tables.columns import TextTable


class Output:
    """With `as_json`, standard output gets the summary alone."""

    def __init__(self, as_json: bool, lang: str = "en") -> None:
        self._as_json, self._language = as_json, language(lang)

    def tables(self, tables: list[TextTable]) -> None:
        for position, table in enumerate([] if self._as_json else self._language.tables(tables)):
            print(end="\n" * bool(position))
            terminal.print_table(terminal.console(), table)

    def file(self, path: Path, result: Result) -> None:
        result.save(path)
        self._say(f"Wrote {path}")

    def folder(
        self,
        path: Path,
        scenario: ResolvedScenario,
        results: list[Result],
        tables: list[TextTable],
        notes: list[str],
    ) -> list[str]:
        files = folder.write(path, scenario, [each.data for each in results], tables, notes, self._language)
        self._say("")
        self._say(f"Wrote {path / 'report.html'}, with figures, CSV and NetCDF files beside it.")
        if "fitted.toml" in files:
            self._say(
                f"{path / 'fitted.toml'} is the scenario with the estimates: copy it, to try interventions."
            )
        return files

    def summary(self, results: Result | dict[str, Any]) -> None:
        if self._as_json:
            print(json.dumps(results, allow_nan=False, default=Result.summary))

    def _say(self, text: str) -> None:
        if not self._as_json:
            print(self._language(text))


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)
