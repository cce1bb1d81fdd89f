"""Several results of one scenario, as a command or a report presents them together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from surto.datasets import netcdf
from surto.datasets.names import Summary
from surto.io.safe_writing import Writer
from surto.locale import Message, translate
from surto.locale.attributes import read_messages
from surto.results.data_table import write_csv
from surto.results.result import KINDS, Drawings, Result
from surto.results.side_by_side import OutbreakResult, shared_drawings, shared_tables
from surto.tables.text_table import TextTable

_MOST_ROWS = 1_000_000  # A spreadsheet opens no more. The NetCDF file holds a longer table in full.


class ResultCollection:
    """At most one result of each kind. Those of `solve`, `simulate` and `exact` are shown side by side.

    All text is in the language that is active when it is asked for.
    """

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = list(results)
        self._shared = [each for each in self._results if isinstance(each, OutbreakResult)]
        self._others = [each for each in self._results if not isinstance(each, OutbreakResult)]

    def text_tables(self) -> list[TextTable]:
        """Return any tables that `solve`, `simulate` and `exact` share, and then the other results'.

        A result's first table has the scenario's title. After shared tables, which show that title already,
        it gets the heading of its kind instead.
        """
        tables = shared_tables(self._shared) if self._shared else []
        for result in self._others:
            first, *rest = result._text_tables()
            tables += [replace(first, title=translate(result._heading)) if self._shared else first, *rest]
        return tables

    def drawings(self) -> Drawings:
        """Return the functions that draw the shared figures and then the others, by the figure's name."""
        drawings = shared_drawings(self._shared) if self._shared else {}
        return drawings | {name: draw for each in self._others for name, draw in each._drawings().items()}

    def captions(self) -> dict[str, str]:
        """Return the translated caption of every figure that these results may have, by its name."""
        return {name: translate(text) for each in self._results for name, text in each._captions.items()}

    def animation(self) -> bytes | None:
        """Return the GIF of the first result that has an animation, or None."""
        return next(filter(None, (result._animation() for result in self._results)), None)

    def warnings(self) -> list[Message]:
        return [text for result in self._results for text in read_messages(result.data.attrs, "warnings")]

    def method_notes(self) -> list[str]:
        """Return each result's sentence on how it was computed, for the foot of a report."""
        return [result._method_note() for result in self._results]

    def brief_summaries(self) -> dict[str, Summary]:
        """Return each result's summary without its points, groups and patches, by the name of its command."""
        return {result._command: result._summary(brief=True) for result in self._results}

    def data_writers(self) -> dict[str, Writer]:
        """Return a writer for each NetCDF file, CSV table and other file of data, by the file's name.

        A table of over `_MOST_ROWS` rows gets no CSV file, since a spreadsheet could not open it.
        """
        writers: dict[str, Writer] = {}
        for result in self._results:
            writers[result._netcdf_file] = partial(netcdf.write, result.data)
            for table in result._tables.values():
                if table.file and table.exists(result.data) and table.rows(result.data) <= _MOST_ROWS:
                    writers[table.file] = partial(write_csv, table.build(result.data))
            writers |= result._other_writers()
        return writers


def derived_files(kinds: Iterable[type[Result]] | None = None) -> Iterator[str]:
    """Yield the names of the tables, figures and other files that results of these kinds may write.

    The default is every kind. The NetCDF files that hold whole results are not among the names.
    """
    for kind in KINDS.values() if kinds is None else kinds:
        yield from kind._other_files
        yield from (table.file for table in kind._tables.values() if table.file)
        yield from (f"{name}.{suffix}" for name in kind._captions for suffix in ("svg", "png"))


def netcdf_files(kinds: Iterable[type[Result]]) -> list[str]:
    """Return the names under which results of these kinds are saved whole."""
    return [kind._netcdf_file for kind in kinds]
