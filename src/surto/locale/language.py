"""Tables and figures in another language.

Views write English. A catalogue, `languages/CODE.toml`, maps each whole phrase to its translation. In a
phrase, {n} stands for a number, {t} for another phrase and {x} for a user's own words; the translation
places them as {1}, {2} and so on. What the catalogue lacks stays as it is.
"""

import re
import tomllib
from dataclasses import replace
from functools import cache
from importlib import resources

from surto.errors import SurtoError, suggest
from surto.tables.columns import Cell, TextTable

CODES = ("en", "pt")

_NUMBER = r"[-−]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?%?"
_HOLES = {"n": rf"({_NUMBER}|about \d+%?|undefined|infinite|\d{{4}}-\d\d-\d\d)", "t": "(.+?)", "x": "(.+?)"}
_LONGEST = 600  # no phrase is longer, and matching a user's long text would be slow


class Language:
    def __init__(self, code: str) -> None:
        self.code, catalogue = code, {"marks": ",.", "phrases": {}}
        if code != "en":
            file = resources.files("surto.locale") / "languages" / f"{code}.toml"
            catalogue = tomllib.loads(file.read_text("utf-8"))
        self._marks = str.maketrans(",.", str(catalogue["marks"]))
        self._phrases = dict[str, str](catalogue["phrases"])  # type: ignore[arg-type]
        split = {english: re.split(r"\{([ntx])\}", english) for english in self._phrases if "{" in english}
        self._patterns = [
            (
                re.compile("".join(_HOLES[x] if k % 2 else re.escape(x) for k, x in enumerate(pieces))),
                pieces[1::2],
                self._phrases[english],
            )
            for english, pieces in sorted(split.items(), key=lambda each: -len("".join(each[1][::2])))
        ]

    def __call__(self, text: str) -> str:
        if self.code == "en" or len(text) > _LONGEST:
            return text
        if text in self._phrases:
            return self._phrases[text]
        if re.fullmatch(rf"{_NUMBER}(, {_NUMBER})*", text):
            return text.replace(", ", "; ").translate(self._marks)
        for pattern, holes, translation in self._patterns:
            if found := pattern.fullmatch(text):
                parts = (x if hole == "x" else self(x) for hole, x in zip(holes, found.groups(), strict=True))
                return translation.format(None, *parts)
        return text

    def tables(self, tables: list[TextTable]) -> list[TextTable]:
        """The first has the user's own title."""
        return [
            replace(
                each,
                title=self(each.title) if k else each.title,
                facts=[(self(label), self(value)) for label, value in each.facts],
                columns=list(map(self, each.columns)),
                rows=[
                    (
                        label if each.corner in ("Patch", "Group") else self(label),
                        [Cell(self(cell.value), self(cell.spread)) for cell in cells],
                    )
                    for label, cells in each.rows
                ],
                notes=list(map(self, each.notes)),
                corner=self(each.corner),
            )
            for k, each in enumerate(tables)
        ]


def language(code: object) -> Language:
    if not isinstance(code, str) or code not in CODES:
        raise SurtoError(f"unknown language '{code}'", hint=suggest(code, CODES, "languages"))
    return _loaded(code)


_loaded = cache(Language)
ENGLISH = language("en")
