"""Recognises the words of health agencies' tables, in English, Portuguese, Spanish, German and French.

The patterns are in lower case and have no accents. Pass a cell through `fold`, or a column's name through
`spaced`, before matching it.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_MISSING_SIGNS = frozenset(("", "-", "--", ".", "..", "...", "?"))
MISSING = _MISSING_SIGNS | {"na", "n/a", "n.a.", "#n/a", "#n/d", "nan", "nat", "nd", "null", "none"}
"""The cells that stand for a missing value."""

# Patterns for cells.
TOTAL = re.compile(r"(grand |sub-?)?tota(l|ls|is)\b.*|all|tod[oa]s|ambos|geral|soma|sum|(ins)?gesamt|tous")
AGGREGATE = re.compile(rf"{TOTAL.pattern}|(all|tod[oa]s) .*|world(wide)?|global|na[ct]ional|bundesweit|na|")
"""A label whose row may be the sum of other rows, such as "Total", "World" or an empty cell."""
UNKNOWN = re.compile(
    r"unknown|missing|ign\w*\.?(/.*)?|em branco.*|sem (data|informacao)|desconocid[oa]|unbekannt"
)
"""A time cell which says that the time is not known."""
WITHHELD = re.compile(r"[<>≤≥]=? ?\d+|\*+")
"""A count that was suppressed, such as "<5" or "*"."""
OTHER_EVENT = re.compile(
    r"death|\bdead\b|obito|\bmortes?\b|muerte|todes|recover|recuperad|\btest(s|es|ed)?\b|cumul"
)
"""A label whose row counts something other than new cases."""

# Patterns for the names of columns.
DATE = re.compile(r"\b(date|data|dt|datum|fecha|dia|day|jour)\b|datum")
DAY = re.compile(r"day|dia|tag|jour")
WEEK = re.compile(r"\b(se|sem|ew|kw|wk)\b|week|semana|semaine|woche")
ISO_WEEK = re.compile(r"\b(iso|kw)|woche")
MONTH = re.compile(r"\b(month|mes|monat|mois)")
YEAR = re.compile(r"\b(year|ano|annee)\b|jahr\b")
TIME = re.compile(r"\b(t|time|tempo|days|dias|tag)\b")
CASES = re.compile(r"\b(cases?|casos?|cas|count|counts|confirm\w*|inciden\w*|notific\w*|infect\w*)\b|falle")
NEW = re.compile(r"\b(new|nov[oa]s?|nuev[oa]s?|neue?|daily|weekly|diari[oa]s?)\b")
CUMULATIVE = re.compile(r"ac+umul|cumul|kumul|\bcum\b|\btotal\b")
SERIAL = re.compile(r"(case|caso|patient|paciente)( (no|nr|n|num\w*))?|no|nr|index|#|column 1|unnamed: \d+")
"""A column of serial numbers, with one for each row or patient."""
COVARIATE = re.compile(r"\b(age|idade|edad|alter|lat\w*|lon|long|longitude|pop|popula\w*)\b")
"""A numeric column that describes a person or a place, and so holds no counts of cases."""
CODE = re.compile(r"\b(id|cod\w*|co|fips|ibge|iso\w*|geo\w*)\b")
"""A column of identifiers, which are labels even if they look like numbers."""
DERIVED = re.compile(r"\b(per|por|100k|rate|taxa|mean|media|avg|smoothed|min|max|est)\b|%")
"""A column that was computed from the counts, such as a rate or a moving average."""


@lru_cache(maxsize=2**16)
def fold(text: str) -> str:
    """Normalise text for comparison: use lower case and plain hyphens, and drop accents and spare spaces.

    NFKD splits each accent from its letter. The categories that are dropped are those accents ("Mn") and
    invisible formatting characters ("Cf"), such as a byte-order mark.
    """
    letters = unicodedata.normalize("NFKD", text.replace("\u2212", "-").replace("\u2013", "-"))
    kept = (c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(kept).casefold().split())


def place_key(name: str) -> str:
    """Normalise a place's name or code, so that "01", "1" and "1.0" match, in any letter case."""
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", fold(name))


def matched_places(places: Iterable[str], names: Iterable[str]) -> dict[str, str]:
    """Return each place's name in another table: the same, or else the only one with its `place_key`.

    An exact match comes first, since two towns may differ only by an accent.
    """
    exact = {name.strip(): name for name in names}
    by_key: dict[str, list[str]] = {}
    for name in exact.values():
        by_key.setdefault(place_key(name), []).append(name)
    wanted = set(places)
    found = {place: exact[place] for place in wanted if place in exact}
    for place in wanted - found.keys():
        if len(close := [x for x in by_key.get(place_key(place), ()) if x.strip() not in wanted]) == 1:
            found[place] = close[0]
    return found


def spaced(name: str) -> str:
    """Fold a column's name and split it into words, so that "newCases" and "new_cases" give "new cases"."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", name))


def is_total(text: str) -> bool:
    """Return whether a cell or a heading is a word for a total."""
    return bool(TOTAL.fullmatch(fold(text)))


def is_code(name: str) -> bool:
    """Return whether a column's name says that it holds identifiers."""
    return bool(CODE.search(spaced(name)))
