"""Parses TOML, explains its syntax errors, and finds the line on which a key stands."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from surto.errors import Key, SurtoError
from surto.locale import N_, Message
from surto.model.parser import decimal_comma_hint

_SEGMENT = r"""(?:"[^"\n]*"|'[^'\n]*'|[^\s.=#\[\]{},"']+)"""
_KEY = rf"{_SEGMENT}(?:[ \t]*\.[ \t]*{_SEGMENT})*"
_HEADER = re.compile(rf"\s*\[+\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=\s*")
_QUOTED = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
_NON_ASCII = re.compile(rf"({_QUOTED})|([\u00a0\u202f])|([\w\u0300-\u036f-]+)([ \t\u00a0]*=)?")


class AmbiguousNumber(float):
    """A number written as 10.000, which means ten in TOML but ten thousand in much of the world."""


def _parse_float(text: str) -> float:
    """Parse a TOML float, and mark it as `AmbiguousNumber` if its point is likely to be a thousands mark.

    That is so if it has one to three digits before the point, and three after it that end in 0, as 10.000 and
    1.500 do. A decimal would not need that last zero.
    """
    return AmbiguousNumber(text) if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", text) else float(text)


@dataclass(frozen=True)
class Document:
    """The text of a TOML file, with the name by which errors refer to it."""

    name: str
    text: str

    def values(self) -> dict[str, Any]:
        """Parse the text. Beyond strict TOML, it may have bare keys such as β, and no-break spaces."""
        try:
            return tomllib.loads(_NON_ASCII.sub(_to_strict, self.text), parse_float=_parse_float)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except (RecursionError, ValueError):
            cause = N_("a value is nested too deeply, or is too long a number")
            raise SurtoError(cause, place=self.name) from None

    def locate(self, error: SurtoError) -> None:
        """Point the error at the line of its key, or else of the nearest table that holds the key.

        The error is changed in place. If its quote occurs in that line, the quote becomes the whole line.

        The span that is underlined moves with the quote. An occurrence that ends a string is preferred, since
        the same text may also stand earlier in the line, as in the key.
        """
        lines = self.text.split("\n")
        table: Key = ()
        longest, number, seen = 0, 0, Counter[Key]()
        for index, line in enumerate(lines, 1):
            if header := _HEADER.match(line):
                table = _split_key(header[1])
                seen[table] += line.lstrip().startswith("[[")
                if seen[table[:1]]:  # This is in an array of tables, which are numbered from 1.
                    table = (table[0], str(seen[table[:1]]), *table[1:])
                key = table
            elif assignment := _ASSIGNMENT.match(line):
                key = table + _split_key(assignment[1])
            else:
                continue
            if len(key) > longest and key == error.key[: len(key)]:
                longest, number = len(key), index
        error.place = f"{self.name}:{number}" if number else self.name
        if not number:
            return
        line = lines[number - 1].strip()
        offset = line.rfind(error.quote + '"') if error.quote + '"' in line else line.find(error.quote)
        if offset >= 0:
            error.quote = line
            error.span = error.span and (error.span[0] + offset, error.span[1] + offset)

    def _syntax_error(self, message: str) -> SurtoError:
        """Turn a message of `tomllib` into an error that quotes the line and underlines the fault.

        The message ends with "(at line 3, column 7)" or "(at end of document)". `code` is the line with
        underscores for its strings and without its comment, so that neither is searched for mistakes. A
        number with a comma in it gets a cause and a hint of its own.
        """
        lines = self.text.rstrip("\n").split("\n")
        match = re.fullmatch(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", message, re.DOTALL)
        reason, row, column = match.groups() if match else (message, None, None)
        number = min(int(row or len(lines)), len(lines))
        line = lines[number - 1]
        start = min(int(column or len(line) + 1) - 1, len(line))
        cause = N_("this is not valid TOML: {reason}", reason=reason[0].lower() + reason[1:])
        code = re.sub(_QUOTED, lambda quoted: "_" * len(quoted[0]) * (quoted[0][0] != "#"), line)
        span, hint = (start, start + 1), _syntax_hint(cause, line, code)
        if comma := re.search(r"=\s*-?(\d[\d.]*(,\d+)+)", code):
            cause = N_("'{text}' is not a number", text=comma[1])
            span, hint = comma.span(1), decimal_comma_hint(comma[1])
        return SurtoError(cause, place=f"{self.name}:{number}", quote=line, span=span, hint=hint)


def _syntax_hint(cause: str, line: str, code: str) -> Message | None:
    """Return a hint for a common mistake. `code` is the line with its strings masked and no comment."""
    if re.search("[“”‘’]", line):
        return N_('Use straight quotes ("), not the curly ones of a word processor.')
    if "overwrite" in cause or "twice" in cause:
        return N_("A key or a table may be given only once.")
    if re.search(r"=\s*\d{1,4}[/.]\d\d?[/.]\d{2,4}\s*$", code):
        return N_("Write a date as year-month-day: 2020-03-05.")
    if re.search(r"=\s*(\d{1,3}(\.\d{3}){2,}|\d{1,3}( \d{3})+|\.\d+|\d+\.)\s*$", code):
        return N_("Write a number as 0.5, 1000000 or 1_000_000.")
    if not (assignment := _ASSIGNMENT.match(line)) or re.search("""["'{[]""", line[assignment.end() :]):
        return None
    if value := code[assignment.end() :].strip():
        return N_('Text and expressions need quotes: {key} = "{value}"', key=assignment[1], value=value)
    return N_("The value is missing.")


def read_value(text: str) -> Any:
    """Parse one TOML value, such as that of a flag. Text that is not valid TOML is returned as it is.

    So is text that goes on to define further keys on other lines.
    """
    try:
        values = tomllib.loads(f"value = {text}", parse_float=_parse_float)
    except (ValueError, RecursionError):
        return text
    return values["value"] if len(values) == 1 else text


def _to_strict(match: re.Match[str]) -> str:
    """Rewrite a match of `_NON_ASCII` as strict TOML: quote a bare key, or replace a no-break space.

    The groups are a string or a comment, which is left alone; a no-break space; a word; and any equals sign
    after that word, which makes it a key. Only a key that is not ASCII needs quotes.
    """
    _, space, word, equals = match.groups()
    if space:
        return " "
    if not equals:
        return match[0]
    return (word if word.isascii() else f'"{word}"') + equals.replace("\u00a0", " ")


def _split_key(key: str) -> Key:
    """Split a dotted key into its names, without their quotes."""
    return tuple(name.strip("\"'") for name in re.findall(_SEGMENT, key))
