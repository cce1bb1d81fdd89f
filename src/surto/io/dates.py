"""Parses dates, epidemiological weeks and months, in their usual spellings."""

import datetime
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from epiweeks import Week

from surto.errors import SurtoError
from surto.io.agency_terms import ISO_WEEK, MONTH, WEEK, fold, spaced
from surto.locale import N_, Message

ORDERS = ("day-first", "month-first")
PERIOD_NAMES = {"day": N_("day"), "week": N_("week"), "month": N_("month")}

_KINDS = {
    "day": ("day", N_("dates")),
    "day-first": ("day", N_("dates, day first")),
    "month-first": ("day", N_("dates, month first")),
    "week": ("week", N_("epidemiological weeks, from Sunday")),
    "iso": ("week", N_("ISO weeks, from Monday")),
    "month": ("month", N_("months")),
}
"""The period and the description of each kind of date, once its meaning is settled."""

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
_TIME_OF_DAY = re.compile(r"[t ,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$")
_WEEKDAY = re.compile(r"^(\w+day|mon|tue|wed|thu|fri|sat|sun|(seg|ter|qua|qui|sex|sab|dom)[a-z-]*)\b[.,]* ")
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
_WEEK = r"(semana( epi\w*)?|sem|se|(epi ?)?week|wk|ew|kw|w)\.? ?"
_ANY_YEAR = rf"({_YEAR}|(?P<short>\d\d))"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_GAP = r"[-/., ]+"
_FORMATS = [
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
_DATE_LIKE = rf"\d\d?[-/]\d\d?|\d\d\.\d\d\.|{_YEAR}[-/.]\d+[-/.]\d+"


class DateFields(NamedTuple):
    """The numbers in a date's text, before they are checked against the calendar."""

    kind: str
    """A key of `_KINDS`, or one of two ambiguous kinds: "either" for a date such as 01/02/2020, which is
    stored as if the day came first, and "period" for a week or a month such as 2020-03."""
    year: int | None
    month_or_week: int
    day: int


@lru_cache(maxsize=2**16)
def parse_date(text: str) -> DateFields | None:
    """Return the fields of a date, a week or a month, or None. A weekday or a time of day is ignored.

    The first pattern of `_FORMATS` that matches and has a possible number is used. Its group "count" is the
    number of a week or of a "period" (a week or a month, so at most 53), "name" is a month's name, and
    "short" is a year of two digits. The day is 1 if the text has none. Text of 40 characters or more is not
    tried.
    """
    plain = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", fold(text)))
    for kind, pattern in _FORMATS if len(plain) < 40 else ():
        if match := pattern.fullmatch(plain):
            groups = {key: value for key, value in match.groupdict().items() if value}
            digits = groups.get("month") or groups.get("count")
            number = int(digits) if digits else _month(groups["name"])
            year = int(groups["year"]) if "year" in groups else _full_year(groups.get("short"))
            if number is not None and (kind != "period" or 1 <= number <= 53):
                return DateFields(kind, year, number, int(groups.get("day", 1)))
    return None


def looks_like_date(text: str) -> bool:
    """Return whether the text is a date, or has the shape of one that cannot be read, such as 13/02."""
    return bool(parse_date(text) or re.fullmatch(_DATE_LIKE, fold(text)))


def read_dates(
    texts: Collection[str], heading: str, order: str | None, year: int | None, weeks: str | None = None
) -> tuple[dict[str, datetime.date], str, Message]:
    """Read a column's dates together, since one date can settle the meaning of the others.

    Returns the first day of each text that is a date, their common period ("day", "week" or "month"), and
    their format in words. A mixture of periods is refused, and an error quotes the text at fault.

    Two kinds of text are ambiguous. An "either", such as 01/02/2020, is settled by `order` ("day-first" or
    "month-first") or by the other dates. A "period", such as 2020-03, is settled as a week or a month by the
    column's `heading` or by the other dates. `weeks` ("iso" or "cdc"), or else the heading, says
    whether weeks are ISO weeks. `year` serves
    for dates that have none.
    """
    parsed, name = {text: fields for text in texts if (fields := parse_date(text))}, spaced(heading)
    meaning = {
        "either": _infer_order(parsed, order),
        "period": _infer_period(parsed, "week" if weeks else name),
    }
    if weeks == "cdc":
        meaning["iso"] = "week"
    elif weeks or ISO_WEEK.search(name):
        meaning |= {kind: "iso" for kind in ("week", "period") if meaning.get(kind, kind) == "week"}
    parsed = {text: date._replace(kind=meaning.get(date.kind, date.kind)) for text, date in parsed.items()}
    periods = {text: _KINDS[date.kind][0] for text, date in parsed.items()}
    usual = max(sorted(set(periods.values())), key=[*periods.values()].count)
    for text, period in periods.items():
        if period != usual:
            names = {"period": PERIOD_NAMES[period], "usual": PERIOD_NAMES[usual]}
            raise SurtoError(N_("'{text}' is a {period}, among {usual}s", text=text, **names), quote=text)
    form = max((_KINDS[date.kind][1] for date in parsed.values()), key=len)
    return {text: _first_day(text, date, year) for text, date in parsed.items()}, usual, form


def _infer_order(parsed: dict[str, DateFields], declared: str | None) -> str:
    """Return whether dates such as 01/02/2020 are "day-first" or "month-first".

    `parsed` holds a column's dates by their text, and those of the kind "either" were parsed as day-first.
    The user's `declared` order decides, or else a number over 12 does. It is an error if the order matters
    and no date shows it, or if two dates disagree. Dates such as 20-03-05 are refused if their last number
    takes more values than the first two together, since it is then more likely a day than a year.
    """
    if declared:
        return declared
    either = {text: date for text, date in parsed.items() if date.kind == "either"}
    dashed = [text for text in either if re.fullmatch(r"\d\d-\d\d-\d\d", text)]
    if len({text[-2:] for text in dashed}) > len({text[:5] for text in dashed}):  # The end varies most.
        cause = N_("in '{text}' the year may come first", text=dashed[0])
        hint = N_("Write the years with four digits; or give --dates, if they do come last.")
        raise SurtoError(cause, quote=dashed[0], hint=hint)
    unclear = [text for text, date in either.items() if date.month_or_week != date.day]
    day_first = [text for text, date in either.items() if date.day > 12 >= date.month_or_week]
    month_first = [text for text, date in either.items() if date.month_or_week > 12 >= date.day]
    if unclear and not (day_first or month_first):
        cause = N_("in '{text}' either the day or the month may come first", text=unclear[0])
        raise SurtoError(cause, quote=unclear[0], hint=N_("Give --dates day-first or --dates month-first."))
    if day_first and month_first:
        cause = N_("'{a}' has the day first, and '{b}' the month", a=day_first[0], b=month_first[0])
        rarer = min(day_first, month_first, key=len)
        raise SurtoError(cause, quote=rarer[0], hint=N_("Write all the dates in one way."))
    return "month-first" if month_first else "day-first"


def _infer_period(parsed: dict[str, DateFields], heading: str) -> str:
    """Return whether texts such as 2020-03, whose kind in `parsed` is "period", mean a "week" or a "month".

    They are weeks if the column's heading says so or a number exceeds 12, and otherwise months. The form
    202003 is just as usual for weeks, so within a single year it needs a heading that settles the matter.
    """
    periods = {text: date for text, date in parsed.items() if date.kind == "period"}
    if WEEK.search(heading) or any(date.month_or_week > 12 for date in periods.values()):
        return "week"
    bare = [text for text in periods if fold(text).isdigit()]
    if bare and not MONTH.search(heading) and len({date.year for date in periods.values()}) == 1:
        hint = N_("Put the word week or month in the column's name.")
        raise SurtoError(N_("'{text}' may be a week or a month", text=bare[0]), quote=bare[0], hint=hint)
    return "month"


def _first_day(text: str, date: DateFields, default_year: int | None) -> datetime.date:
    """Return the calendar day on which a day, a week or a month begins. `text` is quoted in any error.

    The date's kind must be a key of `_KINDS`, and so no longer ambiguous. A "week" is the CDC's
    epidemiological week, from Sunday, and an "iso" week is from Monday. A "month-first" date was parsed as if
    the day came first, so its two numbers are swapped.
    """
    kind, number, year = date.kind, date.month_or_week, date.year or default_year
    if year is None:
        raise SurtoError(N_("'{text}' has no year", text=text), quote=text, hint=N_("Give it with --year."))
    try:
        if kind in ("week", "iso"):
            return Week(year, number, "iso" if kind == "iso" else "cdc").startdate()
        return datetime.date(year, *((date.day, number) if kind == "month-first" else (number, date.day)))
    except ValueError:
        cause = N_("'{text}' is not a date: the calendar has no such day", text=text)
        if kind in ("week", "iso"):
            cause = N_("'{text}' is not a date: {year} has no week {week}", text=text, year=year, week=number)
        raise SurtoError(cause, quote=text) from None


def _month(prefix: str) -> int | None:
    """Return the number of the only month that has a name with this prefix, or else None."""
    months = [k for k, names in enumerate(_MONTHS, 1) if f" {prefix}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def _full_year(short: str | None) -> int | None:
    """Expand a two-digit year to one from 1969 to 2068, as POSIX does."""
    return None if short is None else int(short) + (1900 if int(short) >= 69 else 2000)
