"""The page's own words, and its numbers, in each language."""

import tomllib
from functools import cache
from pathlib import Path

LANGUAGES = {"en": "English", "pt": "Português"}


@cache
def portuguese() -> dict[str, str]:
    return tomllib.loads(Path(__file__).with_name("pt.toml").read_text("utf-8"))


class Words:
    def __init__(self, lang: str) -> None:
        self._phrases = portuguese() if lang == "pt" else {}
        self.marks = ",." if lang == "pt" else ".,"
        """Of decimals, and of thousands."""

    def __call__(self, english: str, *values: object) -> str:
        phrase = self._phrases.get(english, english)
        return phrase.format(*values) if values else phrase

    def number(self, value: float | None) -> str:
        if value is None:
            return "–"
        if 1e6 <= abs(value) < 1e15:
            size, name = (1e9, "{} bn") if abs(value) >= 1e9 else (1e6, "{} M")
            return self(name, self.number(value / size))
        text = f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:.3g}"
        return text.translate(str.maketrans(".,", self.marks))

    def percent(self, share: float) -> str:
        if 0 < share < 0.001 or 0.999 < share < 1:
            return f"< {self.number(0.1)}%" if share < 0.5 else f"> {self.number(99.9)}%"
        return f"{self.number(round(100 * share, 1))}%"

    def units(self, unit: str) -> str:
        return self(unit + "s") if unit in ("hour", "day", "week", "month", "year") else unit
