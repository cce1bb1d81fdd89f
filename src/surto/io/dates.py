"""Dates, epidemiological weeks and months, in their usual spellings."""

import datetime
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from epiweeks import Week

from surto.errors import SurtoError
from surto.io import agency_terms

ORDERS = ("day-first", "month-first")

_MONTHS = (
    "january janeiro enero januar janvier",
    "february fevereiro febrero februar fevrier",
    "march marco marzo marz mrz mars",
    "april abril avril",
    "may maio mayo mai",
    "june junho junio juni juin",
    "july julho julio juli juillet",
    "august agosto aout",
    "september setembro septiembre septembre",
    "october outubro octubre oktober octobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre dezember decembre",
)
_CLOCK = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$")
_WEEKDAY = re.compile(r"^(\w+day|mon|tue|wed|thu|fri|sat|sun|(seg|ter|qua|qui|sex|sab|dom)[a-z-]*)\b[.,]* ")
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
_WEEK = r"(semana( epi\w*)?|sem|se|(epi ?)?week|wk|ew|kw|w)\.? ?"
_ANY_YEAR = rf"({_YEAR}|(?P<short>\d\d))"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_GAP = r"[-/., ]+"
_SHAPES = [
    (kind, re.compile(form))
    for kind, form in (
        ("day", rf"{_YEAR}{_GAP}(?P<month>\d\d?){_GAP}(?P<day>\d\d?)"),
        ("day", rf"{_YEAR}(?P<month>[01]\d)(?P<day>[0-3]\d)"),
        ("day", rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_ANY_YEAR}"),
        ("either", rf"x?(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_ANY_YEAR}"),
        ("day", rf"(?P<day>\d\d?)(st|nd|rd|th|o|er)?[-/., ]*(de |of )?{_NAME}[-/., ]*(de )?{_ANY_YEAR}?"),
        ("month", rf"{_NAME}{_GAP}(de )?{_YEAR}"),
        ("month", rf"{_NAME}[-/](?P<short>\d\d)"),
        ("day", rf"{_NAME}{_GAP}(?P<day>\d\d?)(st|nd|rd|th)?({_GAP}{_ANY_YEAR})?"),
        ("day", rf"{_YEAR}{_GAP}{_NAME}{_GAP}(?P<day>\d\d?)"),
        ("month", rf"({_YEAR}{_GAP})?{_NAME}"),
        ("iso", rf"{_YEAR}-?w(?P<count>\d\d?)"),
        ("week", rf"{_WEEK}(?P<count>\d\d?)({_GAP}(de |of )?{_YEAR})?"),
        ("week", rf"{_YEAR}[-/. ]*{_WEEK}(?P<count>\d\d?)"),
        ("week", rf"{_WEEK}{_YEAR}[-/]?(?P<count>\d\d?)"),
        ("period", rf"{_YEAR}([-/]|(?=\d\d))(?P<count>\d\d?)"),
        ("period", rf"(?P<count>\d\d?)[-/]{_YEAR}"),
    )
]
_NO_YEAR = rf"\d\d?[-/]\d\d?|\d\d\.\d\d\.|{_YEAR}[-/.]\d+[-/.]\d+"


class Spelling(NamedTuple):
    """`kind` is "day", "week", "iso" (a week), "month", "either" (day or month first) or a bare "period"."""

    kind: str
    year: int | None
    part: int
    """The month or the week."""
    day: int


@lru_cache(maxsize=2**16)
def spelling(text: str) -> Spelling | None:
    plain = _WEEKDAY.sub("", _CLOCK.sub("", agency_terms.fold(text)))
    for kind, shape in _SHAPES if len(plain) < 40 else ():
        if match := shape.fullmatch(plain):
            found = {key: value for key, value in match.groupdict().items() if value}
            part = _month(found["name"]) if "name" in found else int(found.get("month") or found["count"])
            year = int(found["year"]) if "year" in found else _century(found.get("short"))
            if part is not None and (kind != "period" or 1 <= part <= 53):
                return Spelling(kind, year, part, int(found.get("day", 1)))
    return None


def looks_like_one(text: str) -> bool:
    return bool(spelling(text) or re.fullmatch(_NO_YEAR, agency_terms.fold(text)))


def read_dates(
    texts: Collection[str], heading: str, order: str | None, year: int | None
) -> tuple[dict[str, datetime.date], str, str]:
    """Those of the texts that are dates, each at its first day; their period; and their form, in words.

    An error quotes the text at fault.
    """
    found = {text: each for text in texts if (each := spelling(text))}
    meaning = {"either": _order(found, order), "period": _period(found, agency_terms.spaced(heading))}
    if agency_terms.ISO_WEEK.search(agency_terms.spaced(heading)):
        meaning |= {kind: "iso" for kind in ("week", "period") if meaning.get(kind, kind) == "week"}
    found = {text: each._replace(kind=meaning.get(each.kind, each.kind)) for text, each in found.items()}
    periods = {
        text: "week" if each.kind == "iso" else each.kind.partition("-")[0] for text, each in found.items()
    }
    periods |= {text: "day" for text, each in found.items() if each.kind in ORDERS}
    usual = max(sorted(set(periods.values())), key=[*periods.values()].count)
    for text, period in periods.items():
        if period != usual:
            raise SurtoError(f"'{text}' is a {period}, among {usual}s", quote=text)
    forms = {"day": "dates", "iso": "ISO weeks, from Monday", "week": "epidemiological weeks, from Sunday"}
    forms |= {"month": "months", **{each: f"dates, {each.replace('-', ' ')}" for each in ORDERS}}
    form = max((forms[each.kind] for each in found.values()), key=len)
    return {text: _date(text, each, year) for text, each in found.items()}, usual, form


def _order(found: dict[str, Spelling], given: str | None) -> str:
    either = {text: each for text, each in found.items() if each.kind == "either"}
    unclear = [text for text, each in either.items() if each.part != each.day]
    dashed = [text for text in either if re.fullmatch(r"\d\d-\d\d-\d\d", text)]
    if not given and len({text[-2:] for text in dashed}) > len({text[:5] for text in dashed}):
        hint = "Write the years with four digits; or give --dates, if they do come last."
        raise SurtoError(f"in '{dashed[0]}' the year may come first", quote=dashed[0], hint=hint)
    if given or not unclear:
        return given or ORDERS[0]
    shown = [
        [text for text, each in either.items() if each.day > 12 >= each.part],
        [text for text, each in either.items() if each.part > 12 >= each.day],
    ]
    if not any(shown):
        hint = "Give --dates day-first or --dates month-first."
        raise SurtoError(
            f"in '{unclear[0]}' either the day or the month may come first", quote=unclear[0], hint=hint
        )
    if all(shown):
        cause = f"'{shown[0][0]}' has the day first, and '{shown[1][0]}' the month"
        raise SurtoError(cause, quote=min(shown, key=len)[0], hint="Write all the dates in one way.")
    return ORDERS[bool(shown[1])]


def _period(found: dict[str, Spelling], heading: str) -> str:
    """2020-03 is a month unless the table shows otherwise; 202003 may as well be a week."""
    periods = {text: each for text, each in found.items() if each.kind == "period"}
    if agency_terms.WEEK.search(heading) or any(each.part > 12 for each in periods.values()):
        return "week"
    bare = [text for text in periods if agency_terms.fold(text).isdigit()]
    if bare and not agency_terms.MONTH.search(heading) and len({each.year for each in periods.values()}) == 1:
        hint = "Put the word week or month in the column's name."
        raise SurtoError(f"'{bare[0]}' may be a week or a month", quote=bare[0], hint=hint)
    return "month"


def _date(text: str, found: Spelling, year: int | None) -> datetime.date:
    kind, part, day, year = found.kind, found.part, found.day, found.year or year
    if year is None:
        raise SurtoError(f"'{text}' has no year", quote=text, hint="Give it with --year.")
    try:
        if kind in ("week", "iso"):
            return Week(year, part, "iso" if kind == "iso" else "cdc").startdate()
        return datetime.date(year, *((day, part) if kind == "month-first" else (part, day)))
    except ValueError:
        what = f"{year} has no week {part}" if kind in ("week", "iso") else "the calendar has no such day"
        raise SurtoError(f"'{text}' is not a date: {what}", quote=text) from None


def _month(name: str) -> int | None:
    found = [k for k, names in enumerate(_MONTHS, 1) if any(each.startswith(name) for each in names.split())]
    return found[0] if len(found) == 1 else None


def _century(short: str | None) -> int | None:
    """As spreadsheets and POSIX have it."""
    return None if short is None else int(short) + (1900 if int(short) >= 69 else 2000)
