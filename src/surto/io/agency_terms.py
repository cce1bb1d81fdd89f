"""The words of agencies' tables, in English, Portuguese, Spanish, German and French."""

import re
import unicodedata
from functools import lru_cache

MISSING = frozenset(
    (
        "",
        "-",
        "--",
        ".",
        "..",
        "...",
        "?",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#n/d",
        "nan",
        "nat",
        "nd",
        "null",
        "none",
    )
)

TOTAL = re.compile(r"(grand |sub-?)?tota(l|ls|is)\b.*|all|tod[oa]s|ambos|geral|soma|sum|(ins)?gesamt|tous")
UNKNOWN = re.compile(
    r"unknown|missing|ign\w*\.?(/.*)?|em branco.*|sem (data|informacao)|desconocid[oa]|unbekannt"
)
DATE = re.compile(r"\b(date|data|dt|datum|fecha|dia|day|jour)\b|datum")
WEEK = re.compile(r"\b(se|sem|ew|kw|wk)\b|week|semana|semaine|woche")
MONTH = re.compile(r"\b(month|mes|monat|mois)")
YEAR = re.compile(r"\b(year|ano|annee)\b|jahr\b")
TIME = re.compile(r"\b(t|time|tempo|days|dias|tag)\b")
CASES = re.compile(r"\b(cases?|casos?|cas|count|counts|confirm\w*|inciden\w*|notific\w*|infect\w*)\b|falle")
NEW = re.compile(r"\b(new|nov[oa]s?|nuev[oa]s?|neue?|daily|weekly|diari[oa]s?)\b")
CUMULATIVE = re.compile(r"ac+umul|cumul|kumul|\bcum\b|\btotal\b")
WHOLE = re.compile(rf"{TOTAL.pattern}|(all|tod[oa]s) .*|world(wide)?|global|na[ct]ional|bundesweit|na|")
ISO_WEEK = re.compile(r"\b(iso|kw)|woche")
DAY = re.compile(r"day|dia|tag|jour")
SERIAL = re.compile(r"(case|caso|patient|paciente)( (no|nr|n|num\w*))?|no|nr|index|#|column 1|unnamed: \d+")
TRAIT = re.compile(r"\b(age|idade|edad|alter|lat\w*|lon|long|longitude|pop|popula\w*)\b")
WITHHELD = re.compile(r"[<>≤≥]=? ?\d+|\*+")
CODE = re.compile(r"\b(id|cod\w*|co|fips|ibge|iso\w*|geo\w*)\b")
DERIVED = re.compile(r"\b(per|por|100k|rate|taxa|mean|media|avg|smoothed|min|max|est)\b|%")
OTHER_EVENT = re.compile(
    r"death|\bdead\b|obito|\bmortes?\b|muerte|todes|recover|recuperad|\btest(s|es|ed)?\b|cumul"
)


@lru_cache(maxsize=2**16)
def fold(text: str) -> str:
    """For comparing: without letter case, accents, or spaces to spare."""
    letters = unicodedata.normalize("NFKD", text.replace("\u2212", "-").replace("\u2013", "-"))
    kept = (c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(kept).casefold().split())


def is_total(text: str) -> bool:
    return bool(TOTAL.fullmatch(fold(text)))


def spaced(name: str) -> str:
    """A column's name as words: casosNovos and new_cases have two each."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", name))
