"""The base class of all results, the registry of their kinds, and the loader of saved results."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import pandas as pd
import xarray as xr

from surto.datasets import names, netcdf, transmission
from surto.datasets.names import Summary
from surto.errors import SurtoError, suggest
from surto.io.safe_writing import Writer, check_file, path_of, write_file
from surto.locale import N_, Message
from surto.locale.attributes import read_messages
from surto.results.data_table import DataTable, write_csv
from surto.tables.text_table import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawings = dict[str, Callable[["Figure"], None]]
"""Functions that each fill an empty figure, by the name of that figure's file."""

KINDS: dict[str, type["Result"]] = {}
"""The class of each kind of result, by the attribute `kind` of its dataset."""


class Result(ABC):
    """What a call such as `solve` or `simulate` found. Printing a result shows its tables.

    Attributes:
        data: Everything that was computed, as an xarray dataset. Its `attrs` record the scenario, the
            method, the seed and the version of surto.
    """

    # A subclass is registered by `class NewResult(Result, kind="new")`, and sets the members below.
    # They are underscored to keep them from users. Only this package reads them.
    _command: ClassVar[str]  # The command that makes this kind, which labels its rows in summary.csv.
    _netcdf_file: ClassVar[str]
    _heading: ClassVar[Message]  # The title of its table, when that follows the tables of other results.
    _tables: ClassVar[Mapping[str, DataTable]]  # The first that exists is the default.
    _captions: ClassVar[Mapping[str, Message]]  # The caption of each figure that `_drawings` may give.
    _other_files: ClassVar[tuple[str, ...]] = ()  # The files of `_other_writers`, and any animation.

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """Register a subclass that names its `kind`, so that a saved result of that kind can be opened."""
        if kind:
            KINDS[kind] = cls

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data

    def summary(self) -> Summary:
        """Summarise the result in plain values.

        Returns:
            The mapping that the flag `--json` prints. A value that is undefined or infinite is None.

        Examples:
            >>> round(surto.solve("sir").summary()["R0"], 2)
            2.5
        """
        return self._summary(brief=False)

    def plot(self, figure: str | None = None) -> "Figure":
        """Draw one of the result's figures.

        Args:
            figure: The figure's name. By default, the outcomes of an exact result, or else the first figure.
                Results of `solve`, `simulate` and `exact` have some of "curves", "Rt", "final_size",
                "outcomes" and "quasi_stationary". Patches add "patches" and "heat_map"; groups add "groups",
                "attack_rates" and "contacts"; a space adds "snapshots", and a network "nodes". A sweep has
                "curves", "outcomes" and "map"; a fit "fit", "Rt", "residuals", "profiles", "posterior" and
                "traces". `sensitivity` has "indices", `compare` "work_precision", and `read_cases` "cases".
                `estimate_rt` has "Rt", a nowcast "nowcast" and "delay", a forecast "forecast", and a backtest
                "scores".

        Returns:
            A matplotlib figure, which `pyplot.show()` and notebooks will find.

        Raises:
            SurtoError: If the result has no such figure. The message lists those that it has.

        Examples:
            >>> surto.solve("sir").plot("Rt").savefig("Rt.png")
        """
        from surto.plotting.figures import draw_on_pyplot  # matplotlib is slow to import.

        drawings = {name.removeprefix(f"{self._command}_"): x for name, x in self._drawings().items()}
        name = self._default_figure(list(drawings)) if figure is None else figure
        if name not in drawings:
            hint = suggest(name, drawings, N_("figures that it has"))
            raise SurtoError(N_("this result has no figure '{name}'", name=name), hint=hint)
        return draw_on_pyplot(drawings[name])

    def to_pandas(self, table: str | None = None) -> pd.DataFrame:
        """Return one of the result's tables.

        Args:
            table: The table's name; by default, the first that the result has. `solve` gives "curve", and
                `simulate` some of "events", "paths", "outcomes", "bands" and "histograms". Both add "patches"
                and "groups", and individuals add "nodes" or "snapshots". `exact` gives "final_size",
                "duration", "peak", "compartments", "counts", "quasi_stationary" and "statistics"; a sweep
                "points", "curves" and "outcomes"; a fit "estimates", "counts", "Rt", "profiles" and "draws".
                `sensitivity` gives "indices", `compare` "trials", and `read_cases` "cases".
                `estimate_rt` gives "Rt"; a nowcast "nowcast" and "delay"; a forecast "hubverse", "quantiles",
                "paths", "members", "Rt" and "scores"; and `backtest` and `score` give "scores", "horizons",
                "places", "dates" and "quantiles".

        Returns:
            A new data frame.

        Raises:
            SurtoError: If the result has no such table. The message lists those that it has.

        Examples:
            >>> list(surto.solve("sir").to_pandas().columns[:3])
            ['S', 'I', 'R']
        """
        choices = [name for name, each in self._tables.items() if each.exists(self.data)]
        if table is not None and table not in choices:
            hint = suggest(table, choices, N_("tables that it has"))
            raise SurtoError(N_("this result has no table '{name}'", name=table), hint=hint)
        return self._tables[table or choices[0]].build(self.data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, whole or not at all.

        Args:
            path: The file's name. ".nc" saves the whole result, which `surto.open` reads; ".csv" saves the
                default table; ".gif" saves an animation of the first run in a [space].

        Raises:
            SurtoError: If the name has another ending, or a file that surto did not write is in the way.

        Examples:
            >>> surto.solve("sir").save("sir.csv")
        """
        target = check_target(path)
        suffix = target.suffix.lower()
        if suffix == ".gif":
            if not (animation := self._animation()):
                raise no_animation(target)
            write: Writer = partial(Path.write_bytes, data=animation)
        elif suffix == ".nc":
            write = partial(netcdf.write, self.data)
        else:
            write = partial(write_csv, self.to_pandas())
        write_file(target, write, _IS_OWN[suffix])

    def __repr__(self) -> str:
        from surto.tables.terminal import as_text

        return "\n\n".join(map(as_text, self._text_tables()))

    def _repr_html_(self) -> str:
        from surto.tables.html import as_html

        return as_html(self._text_tables(), read_messages(self.data.attrs, "warnings"))

    def _summary(self, brief: bool) -> Summary:
        """Return the whole summary. A brief one leaves out points, groups and patches, which may be many."""
        data, attrs = self.data, self.data.attrs
        summary = {"title": names.title(data), "unit": names.unit(data), "method": attrs["method"]}
        summary |= {name: names.finite(attrs[name]) for name in names.THRESHOLDS} | transmission.summary(
            attrs
        )
        summary |= self._findings(brief) | names.json_attributes(data, "individuals")
        return summary | names.json_attributes(data, "warnings")

    @abstractmethod
    def _findings(self, brief: bool) -> Summary:
        """Return the keys of the summary that are particular to this kind."""

    @abstractmethod
    def _text_tables(self) -> list[TextTable]:
        """Return the tables for the terminal and the report, in the active language."""

    @abstractmethod
    def _drawings(self) -> Drawings:
        """Return the figures that this result has."""

    def _default_figure(self, choices: list[str]) -> str:
        """Return the name of the figure that `plot` draws by default, among those that the result has."""
        return choices[0]

    def _method_note(self) -> str:
        """Return the sentence on how the result was computed, for the foot of a report.

        This default is empty. A kind of result that has a method to describe overrides it.
        """
        return ""

    def _other_writers(self) -> dict[str, Writer]:
        """Return the files of an output folder that are neither tables nor figures."""
        return {}

    def _animation(self) -> bytes | None:
        """Return the result's animation as a GIF, or None if it has none."""
        return None


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that was saved as a NetCDF file, by this release or an earlier one.

    Args:
        path: A ".nc" file from a result's `save`, or from a command's output folder.

    Returns:
        The result, of the same class as the one that was saved.

    Raises:
        SurtoError: If the file is missing, is damaged, or is not a result that this release can read.

    Examples:
        >>> surto.solve("sir").save("sir.nc")
        >>> surto.open("sir.nc").summary()["method"]
        'auto'
    """
    data = netcdf.read(path_of(path))
    if (kind := str(data.attrs["kind"])) not in KINDS:
        cause = N_("the result is of the kind '{kind}', which this surto does not know", kind=kind)
        raise SurtoError(cause, place=str(path), hint=N_("Upgrade surto to read it."))
    return KINDS[kind](data)


def check_target(path: str | os.PathLike[str]) -> Path:
    """Return the path, or refuse it now if `save` could not write there."""
    target = path_of(path)
    if target.suffix.lower() not in _IS_OWN:
        hint = N_("End the name with one of them.")
        raise SurtoError(N_("a result is saved as .nc or .csv"), place=str(target), hint=hint)
    check_file(target, _IS_OWN[target.suffix.lower()])
    return target


def no_animation(path: Path) -> SurtoError:
    """Return the error for asking for a GIF of anything but runs in a space."""
    cause = N_("only runs in a [space] have an animation")
    return SurtoError(cause, place=str(path), hint=N_("Save it as .nc or .csv."))


def _is_own_csv(path: Path) -> bool:
    """Return whether the file starts with the header of a table of any kind of result."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        line = file.readline(100_000).rstrip("\n")
    return any(x.header and re.fullmatch(x.header, line) for k in KINDS.values() for x in k._tables.values())


def _is_own_gif(path: Path) -> bool:
    """Return whether the file's first 1,000 bytes hold the GIF comment "surto", which marks our files.

    A comment block is the bytes "!" and 0xFE, the text's length, the text and a zero.
    """
    with path.open("rb") as file:
        return b"!\xfe\x05surto\0" in file.read(1000)


_IS_OWN = {".nc": netcdf.is_own, ".csv": _is_own_csv, ".gif": _is_own_gif}
SUFFIXES = tuple(_IS_OWN)
