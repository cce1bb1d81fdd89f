"""Splits delimited text, which may be in a gzip or zip archive, or a spreadsheet into rows of text."""

import codecs
import csv
import datetime
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import IO, cast

from surto import limits
from surto.errors import SurtoError, os_reason, suggest
from surto.io.agency_terms import fold
from surto.io.text import likely_encodings
from surto.locale import N_, Message, join

Row = tuple[int, list[str]]
"""A row's line number, from 1, and its cells."""

_SEPARATORS = {"\t": N_("tabs"), ";": N_("semicolons"), ",": N_("commas"), "|": N_("bars"), " ": N_("spaces")}
_HEAD_BYTES, _HEAD_LINES = 2**18, 200  # These samples show the encoding and the separator.
_LONGEST_LINE = 2**22
_READ_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError)


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode the bytes that are not valid UTF-8 as Windows-1252. This is an error handler for `codecs`.

    A file may turn out to be in Windows-1252 only at its last line, or hold text that was pasted from one.
    """
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("surto-1252", _decode_as_windows)


class TableFile:
    """An open file of rows, whose format is detected from its content.

    `stack` closes the file. `progress` is told now and then what share of the file has been read.

    Attributes:
        rows: An iterator over the rows.
        description: The kind of file, in words.
        separator: The character between the cells, or "" for a spreadsheet.
    """

    has_header = False
    """Whether the first row is known to be the header."""

    def __init__(
        self, path: Path, sheet: str | None, stack: ExitStack, progress: Callable[[float], None]
    ) -> None:
        """Open the file and check its size. `sheet` names a spreadsheet's sheet, or is None.

        Detecting the format needs to seek, so the content of a pipe is first read into memory.
        """
        self._place, self._progress, self._stack, self.separator = str(path), progress, stack, ""
        try:
            self._file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not self._file.seekable():
                self._file = io.BytesIO(content := self._file.read(limits.SHEET_BYTES + 1))
                self._check_size(len(content), limits.SHEET_BYTES, N_("a table from a pipe"))
            self._size = self._file.seek(0, io.SEEK_END)
            self._check_size(self._size, limits.TABLE_BYTES, N_("the file"))
            self.description, self.rows = self._open(sheet)
        except _READ_ERRORS as error:
            raise self._read_error(error) from None

    def error(self, cause: Message, hint: Message | None = None, line: int = 0) -> SurtoError:
        """Return an error that names this file, and the line unless that is 0."""
        return SurtoError(cause, hint=hint, place=self._place + f":{line}" * bool(line))

    def _open(self, sheet: str | None) -> tuple[Message, Iterator[Row]]:
        """Detect the format from the first bytes, and return the file's description and its rows.

        `sheet` names a sheet, and is refused unless the file is a spreadsheet. A zip archive is a spreadsheet
        if it holds "[Content_Types].xml" (.xlsx) or "mimetype" (.ods). Any other must hold just one file,
        apart from folders and hidden entries such as __MACOSX.
        """
        self._file.seek(0)
        stream, magic, packing = self._file, self._file.read(4), []
        self._file.seek(0)
        if magic == b"\xd0\xcf\x11\xe0":  # This begins an .xls file.
            return self._open_sheet(sheet)
        if magic == b"PK\x03\x04":  # This begins a zip archive, and so also an .xlsx or .ods file.
            archive = self._stack.enter_context(zipfile.ZipFile(self._file))
            files = [info for info in archive.infolist() if not re.search(r"/$|(^|/)(\.|__)", info.filename)]
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                unpacked = sum(info.file_size for info in files)
                self._check_size(unpacked, limits.SHEET_BYTES, N_("the spreadsheet, unpacked,"))
                return self._open_sheet(sheet)
            if len(files) != 1:
                cause = N_("the archive holds {count} files", count=len(files))
                raise self.error(cause, N_("Unpack it, and name one."))
            stream, packing = self._stack.enter_context(archive.open(files[0])), ["zip"]
        elif magic[:2] == b"\x1f\x8b":
            stream, packing = cast(IO[bytes], gzip.GzipFile(fileobj=self._file)), ["gzip"]
        if sheet is not None:
            raise self.error(N_("this is not a spreadsheet, so it has no sheets"))
        rows = self._open_text(stream)
        name = _SEPARATORS.get(self.separator, repr(self.separator))
        return join(", ", [*packing, N_("text, with {separators} between the cells", separators=name)]), rows

    def _open_text(self, stream: IO[bytes]) -> Iterator[Row]:
        """Detect the encoding and the separator, which Excel's line "sep=;" may declare. Return the rows.

        Binary data is refused, and so is what begins like PDF, RAR, XML, HTML or JSON. In UTF-8, invalid
        bytes are read as Windows-1252, by the handler "surto-1252". The line "sep=;" is blanked rather than
        removed, so that the other lines keep their numbers.
        """
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        encoding = likely_encodings(head)[0]
        sample = head.decode(encoding, "ignore").lstrip("\ufeff")
        if "\0" in sample or re.match(r"\s*(%PDF|Rar!|<[!?]|<(html|table)|[\[{]\s*[\[{\"])", sample):
            hint = N_("surto reads CSV, TSV and spreadsheets, also in gzip or zip.")
            raise self.error(N_("this is not a table"), hint)
        encoding, errors = ("utf-8-sig", "surto-1252") if encoding == "utf-8" else (encoding, "replace")
        lines = self._lines(self._stack.enter_context(io.TextIOWrapper(stream, encoding, errors)), stream)
        first = list(islice(lines, _HEAD_LINES))
        if declared := re.match(r'"?sep=(.)"?\s*$', "".join(first[:1]), re.IGNORECASE):
            first[0] = "\n"
        self.separator = declared[1] if declared else _detect_separator(first)
        return self._split(chain(first, lines))

    def _lines(self, text: IO[str], stream: IO[bytes]) -> Iterator[str]:
        """Yield the lines of `text`, which decodes `stream`, the file's bytes after any unpacking.

        The text is read in blocks. After each, the unpacked size and the length of the unfinished line are
        checked against their limits, and the progress is reported.
        """
        rest = ""
        while block := text.read(_LONGEST_LINE):
            self._check_size(stream.tell(), limits.TABLE_BYTES, N_("the table, unpacked,"))
            self._progress(self._file.tell() / self._size)
            *complete, rest = (rest + block).split("\n")
            if len(rest) > _LONGEST_LINE:
                cause = N_("a line is longer than the limit of {limit:,} characters", limit=_LONGEST_LINE)
                raise self.error(cause)
            yield from [line + "\n" for line in complete]
        yield rest.rstrip("\x1a")  # DOS ended its files with this character.

    def _split(self, lines: Iterator[str]) -> Iterator[Row]:
        """Parse the lines as CSV, and yield each row with the number of the line on which it starts.

        A quoted cell may span lines. If it seems to hold whole rows of data, a quote was left open, and that
        is an error.
        """
        reader, last = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
        unclosed = N_("a quote opens here and swallows the lines below"), N_("Close it, or remove it.")
        try:
            for cells in reader:
                line, last = last + 1, reader.line_num
                if last > line and any(_contains_rows(cell, self.separator) for cell in cells):
                    raise self.error(*unclosed, line)
                yield line, cells
        except csv.Error:
            raise self.error(*unclosed, last + 1) from None
        except _READ_ERRORS as error:
            raise self._read_error(error) from None

    def _open_sheet(self, wanted: str | None) -> tuple[Message, Iterator[Row]]:
        """Return the description and the rows of the wanted sheet, or else of the only one with a table."""
        from python_calamine import CalamineError, CalamineWorkbook

        self._check_size(self._size, limits.SHEET_BYTES, N_("the spreadsheet"))
        self._file.seek(0)
        try:
            workbook = CalamineWorkbook.from_filelike(self._file)
            names = [name for name in workbook.sheet_names if wanted is None or fold(name) == fold(wanted)]
            sheets = {name: sheet for name in names if (sheet := workbook.get_sheet_by_name(name)).height > 1}
        except CalamineError as error:
            raise self._read_error(error) from None
        if not names:
            hint = suggest(wanted, workbook.sheet_names, N_("sheets"))
            raise self.error(N_("there is no sheet '{name}'", name=wanted), hint)
        # A sheet with a single column probably holds notes.
        sheets = {name: sheet for name, sheet in sheets.items() if sheet.width > 1} or sheets
        if len(sheets) > 1:
            cause = N_("several sheets hold a table: {names}", names=", ".join(sheets))
            raise self.error(cause, N_("Choose one with --sheet."))
        for name, sheet in sheets.items():
            rows = ([cell_text(cell) for cell in row] for row in sheet.iter_rows())
            return N_("a spreadsheet, sheet '{name}'", name=name), enumerate(rows, 1)
        raise self.error(N_("the spreadsheet holds no table"))

    def _check_size(self, size: int, limit: int, what: Message) -> None:
        """Refuse a size in bytes that exceeds its limit. `what` is the subject of the error's sentence."""
        if size > limit:
            cause = N_("{what} is larger than the limit of {size:g} GB", what=what, size=limit / 1e9)
            raise self.error(cause)

    def _read_error(self, error: Exception) -> SurtoError:
        """Explain a failure to read: by the system's reason if it gave one, or else as damage."""
        if isinstance(error, OSError) and error.strerror:
            return self.error(N_("cannot read the file: {reason}", reason=os_reason(error)))
        return self.error(N_("the file is damaged, or cut short"))


def _detect_separator(lines: list[str]) -> str:
    """Return the separator that cuts the most lines into the same number of cells, which must be over one.

    Of those within 80% of the best, the least likely to occur inside a cell wins: a tab, a semicolon, a bar
    and then a comma. A space is chosen only for R's quoted header ("a" "b"), or if most lines are numbers
    between spaces and no other separator cuts two lines alike.
    """

    def score(separator: str) -> int:
        """Count the most lines that this separator cuts into one number of cells, of two or more."""
        try:
            widths = Counter(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    if lines and re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', lines[0]):
        return " "
    scores = {separator: score(separator) for separator in "\t;|,"}
    best, filled = max(scores.values()), sum(bool(line.strip()) for line in lines)
    numeric = (bool(re.fullmatch(r'\s*[\d./"-]+( +[\d."-]+)+\s*', line)) for line in lines)
    if best < 2 and sum(numeric) > filled / 2:
        return " "
    return next(separator for separator in scores if scores[separator] >= 0.8 * best)


def _contains_rows(cell: str, separator: str) -> bool:
    """Return whether a later line of a multi-line cell looks like a row of data, rather than like prose.

    The heuristic is that a row has the separator, a digit, and fewer than nine spaces.
    """
    later = cell.split("\n")[1:]
    return any(separator in line and re.search(r"\d", line) and line.count(" ") < 9 for line in later)


def cell_text(cell: object) -> str:
    """Write a spreadsheet's cell as text. A fraction gets an exponent, so its point is never ambiguous."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.15e}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
