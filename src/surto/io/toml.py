"""TOML files: their values, and the line on which each key stands."""

import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from typing import Any

from surto.errors import Key, SurtoError
from surto.model.parser import decimal_comma

_PART = r"""(?:"[^"\n]*"|'[^'\n]*'|[^\s.=#\[\]{},"']+)"""
_KEY = rf"{_PART}(?:[ \t]*\.[ \t]*{_PART})*"
_HEADER = re.compile(rf"\s*\[+\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=\s*")
_QUOTED = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
_NON_ASCII = re.compile(rf"({_QUOTED})|([\u00a0\u202f])|([\w\u0300-\u036f-]+)([ \t\u00a0]*=)?")


class Ambiguous(float):
    """A number written as 10.000, which is ten thousand in much of the world."""


def _float(text: str) -> float:
    return Ambiguous(text) if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", text) else float(text)


@dataclass(frozen=True)
class Document:
    name: str
    text: str

    def values(self) -> dict[str, Any]:
        try:
            return tomllib.loads(_NON_ASCII.sub(_to_strict, self.text), parse_float=_float)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except (RecursionError, ValueError):
            raise SurtoError(
                "a value is nested too deeply, or is too long a number", place=self.name
            ) from None

    def locate(self, error: SurtoError) -> None:
        """Point the error at the line of its key, or else of the nearest table that holds the key."""
        lines = self.text.split("\n")
        table: Key = ()
        best, number, seen = 0, 0, Counter[Key]()
        for index, line in enumerate(lines, 1):
            if header := _HEADER.match(line):
                table = _split(header[1])
                seen[table] += line.lstrip().startswith("[[")
                if seen[table[:1]]:  # in a list of tables, which are numbered from 1
                    table = (table[0], str(seen[table[:1]]), *table[1:])
                key = table
            elif assignment := _ASSIGNMENT.match(line):
                key = table + _split(assignment[1])
            else:
                continue
            if len(key) > best and key == error.key[: len(key)]:
                best, number = len(key), index
        error.place = f"{self.name}:{number}" if number else self.name
        if not number:
            return
        line = lines[number - 1].strip()
        offset = line.rfind(error.quote + '"') if error.quote + '"' in line else line.find(error.quote)
        if offset >= 0:
            error.quote = line
            error.span = error.span and (error.span[0] + offset, error.span[1] + offset)

    def _syntax_error(self, message: str) -> SurtoError:
        lines = self.text.rstrip("\n").split("\n")
        found = re.fullmatch(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", message, re.DOTALL)
        cause, row, column = found.groups() if found else (message, None, None)
        number = min(int(row or len(lines)), len(lines))
        line = lines[number - 1]
        start = min(int(column or len(line) + 1) - 1, len(line))
        cause, span, hint = f"this is not valid TOML: {cause[0].lower()}{cause[1:]}", (start, start + 1), ""
        code = re.sub(_QUOTED, lambda quoted: "_" * len(quoted[0]) * (quoted[0][0] != "#"), line)
        if comma := re.search(r"=\s*-?(\d[\d.]*(,\d+)+)", code):
            cause, span, hint = f"'{comma[1]}' is not a number", comma.span(1), decimal_comma(comma[1])
        elif re.search("[“”‘’]", line):
            hint = 'Use straight quotes ("), not the curly ones of a word processor.'
        elif "overwrite" in cause or "twice" in cause:
            hint = "A key or a table may be given only once."
        elif re.search(r"=\s*\d{1,4}[/.]\d\d?[/.]\d{2,4}\s*$", code):
            hint = "Write a date as year-month-day: 2020-03-05."
        elif re.search(r"=\s*(\d{1,3}(\.\d{3}){2,}|\d{1,3}( \d{3})+|\.\d+|\d+\.)\s*$", code):
            hint = "Write a number as 0.5, 1000000 or 1_000_000."
        elif (assignment := _ASSIGNMENT.match(line)) and not re.search(
            """["'{[]""", line[assignment.end() :]
        ):
            value = code[assignment.end() :].strip()
            hint = (
                f'Text and expressions need quotes: {assignment[1]} = "{value}"'
                if value
                else "The value is missing."
            )
        return SurtoError(cause, place=f"{self.name}:{number}", quote=line, span=span, hint=hint)


def read_value(text: str) -> Any:
    """A value as it would stand in a file; what is not valid TOML is a string."""
    try:
        values = tomllib.loads(f"value = {text}", parse_float=_float)
    except (ValueError, RecursionError):
        return text
    return values["value"] if len(values) == 1 else text


def _to_strict(match: re.Match[str]) -> str:
    """Allow two things that TOML does not: a bare key such as β, and no-break spaces."""
    _, space, word, equals = match.groups()
    if space:
        return " "
    if not equals:
        return match[0]
    return (word if word.isascii() else f'"{word}"') + equals.replace("\u00a0", " ")


def _split(key: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, key))
