"""The rows of a file, as text: delimited, packed or a spreadsheet. Each comes with its line number."""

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
from typing import IO, Any

from surto import limits
from surto.errors import SurtoError, suggest
from surto.io.agency_terms import fold
from surto.io.text import encodings

Row = tuple[int, list[str]]

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_HEAD_BYTES, _HEAD_LINES = 2**18, 200
_LINE = 2**22  # characters


def _as_windows(error: Any) -> tuple[str, int]:
    """A file may turn out to be in Windows-1252 at its last line, or hold text that was pasted from one."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("surto-1252", _as_windows)


class Source:
    """`form` says in words what kind of file it is. `watch` is told now and then what share has been read."""

    def __init__(
        self, path: Path, sheet: str | None, stack: ExitStack, watch: Callable[[float], None]
    ) -> None:
        self._place, self._watch, self._stack, self.separator = str(path), watch, stack, ""
        try:
            self._file = stack.enter_context(path.open("rb"))
            if not self._file.seekable():  # a pipe
                self._file = io.BytesIO(self._file.read(limits.SHEET_BYTES + 1))  # type: ignore[assignment]
                self._check_size(len(self._file.getbuffer()), limits.SHEET_BYTES, "a table from a pipe")  # type: ignore[attr-defined]
            self._size = self._file.seek(0, io.SEEK_END)
            self._check_size(self._size, limits.TABLE_BYTES, "the file")
            self.form, self.rows = self._opened(sheet, stack)
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _opened(self, sheet: str | None, stack: ExitStack) -> tuple[str, Iterator[Row]]:
        self._file.seek(0)
        magic, packing = self._file.read(4), ""
        self._file.seek(0)
        stream: Any = self._file
        if magic == b"\xd0\xcf\x11\xe0":
            return self._sheet(sheet)
        if magic == b"PK\x03\x04":
            archive = stack.enter_context(zipfile.ZipFile(self._file))
            members = [
                each for each in archive.infolist() if not re.search(r"/$|(^|/)(\.|__)", each.filename)
            ]
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                unpacked = sum(each.file_size for each in members)
                self._check_size(unpacked, limits.SHEET_BYTES, "the spreadsheet, unpacked,")
                return self._sheet(sheet)
            if len(members) != 1:
                raise self.error(f"the archive holds {len(members)} files", "Unpack it, and name one.")
            stream, packing = stack.enter_context(archive.open(members[0])), "zip, "
        elif magic[:2] == b"\x1f\x8b":
            stream, packing = gzip.GzipFile(fileobj=self._file), "gzip, "
        if sheet is not None:
            raise self.error("this is not a spreadsheet, so it has no sheets")
        form, rows = self._text(stream)
        return packing + form, rows

    def _text(self, stream: IO[bytes]) -> tuple[str, Iterator[Row]]:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        encoding = encodings(head)[0]
        shown = head.decode(encoding, "ignore").lstrip("\ufeff")
        if "\0" in shown or re.match(r"\s*(%PDF|Rar!|<[!?]|<(html|table)|[\[{]\s*[\[{\"])", shown):
            raise self.error(
                "this is not a table", "surto reads CSV, TSV and spreadsheets, also in gzip or zip."
            )
        errors = "surto-1252" if encoding == "utf-8" else "replace"
        text = io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding, errors)
        lines = self._lines(self._stack.enter_context(text), stream)
        first = list(islice(lines, _HEAD_LINES))
        declared = re.match(r'"?sep=(.)"?\s*$', "".join(first[:1]), re.IGNORECASE)
        separator = self.separator = declared[1] if declared else _separator(first)
        first[: bool(declared)] = ["\n"] * bool(declared)
        form = f"text, with {_SEPARATORS.get(separator, repr(separator))} between the cells"
        return form, self._split(chain(first, lines), separator)

    def _lines(self, text: IO[str], stream: IO[bytes]) -> Iterator[str]:
        rest = ""
        while block := text.read(_LINE):
            self._check_size(stream.tell(), limits.TABLE_BYTES, "the table, unpacked,")
            self._watch(self._file.tell() / self._size)
            *whole, rest = (rest + block).split("\n")
            if len(rest) > _LINE:
                raise self.error(f"a line is longer than the limit of {_LINE:,} characters")
            yield from [line + "\n" for line in whole]
        yield rest.rstrip("\x1a")

    def _split(self, lines: Iterator[str], separator: str) -> Iterator[Row]:
        reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
        unclosed = "a quote opens here and swallows the lines below", "Close it, or remove it."
        try:
            for cells in reader:
                line, last = last + 1, reader.line_num
                if last > line and any(_swallows(cell, separator) for cell in cells):
                    raise self.error(*unclosed, line)
                yield line, cells
        except csv.Error:
            raise self.error(*unclosed, last + 1) from None
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _sheet(self, wanted: str | None) -> tuple[str, Iterator[Row]]:
        from python_calamine import CalamineError, CalamineWorkbook

        self._check_size(self._size, limits.SHEET_BYTES, "the spreadsheet")
        self._file.seek(0)
        try:
            book = CalamineWorkbook.from_filelike(self._file)
            names = [name for name in book.sheet_names if wanted is None or fold(name) == fold(wanted)]
            sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height > 1}
        except CalamineError as error:
            raise self._damaged(error) from None
        if not names:
            raise self.error(f"there is no sheet '{wanted}'", suggest(wanted, book.sheet_names, "sheets"))
        sheets = {name: sheet for name, sheet in sheets.items() if sheet.width > 1} or sheets  # not notes
        if len(sheets) > 1:
            raise self.error(f"several sheets hold a table: {', '.join(sheets)}", "Choose one with --sheet.")
        for name, sheet in sheets.items():
            rows = ([_as_text(cell) for cell in row] for row in sheet.iter_rows())
            return f"a spreadsheet, sheet '{name}'", enumerate(rows, 1)
        raise self.error("the spreadsheet holds no table")

    def _check_size(self, size: int, limit: int, what: str) -> None:
        if size > limit:
            raise self.error(f"{what} is larger than the limit of {limit / 1e9:g} GB")

    def _damaged(self, error: Exception) -> SurtoError:
        cause = getattr(error, "strerror", None)
        return self.error(f"cannot read the file: {cause}" if cause else "the file is damaged, or cut short")

    def error(self, cause: str, hint: str = "", line: int = 0) -> SurtoError:
        return SurtoError(cause, hint=hint, place=self._place + f":{line}" * bool(line))


_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, UnicodeError)


def _separator(lines: list[str]) -> str:
    """That which cuts the most lines into one number of cells; and of equals, the least likely in a cell."""

    def evenness(separator: str) -> int:
        try:
            widths = Counter(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    if lines and re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', lines[0]):  # as R writes
        return " "
    scores = {separator: evenness(separator) for separator in "\t;|,"}
    best, filled = max(scores.values()), sum(bool(line.strip()) for line in lines)
    if (
        best < 2
        and sum(bool(re.fullmatch(r'\s*[\d./"-]+( +[\d."-]+)+\s*', line)) for line in lines) > filled / 2
    ):
        return " "
    return next(separator for separator, score in scores.items() if score >= 0.8 * best)


def _swallows(cell: str, separator: str) -> bool:
    """Whether the further lines of a cell look like rows."""
    return any(
        separator in line and re.search(r"\d", line) and line.count(" ") < 9 for line in cell.split("\n")[1:]
    )


def _as_text(cell: object) -> str:
    """A number keeps a form that no thousands mark has."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.15e}"
    return cell.isoformat()[:10] if isinstance(cell, datetime.date) else str(cell)
