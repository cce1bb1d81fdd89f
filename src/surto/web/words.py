"""The page's language, and its numbers and units, which are shorter than those of surto's tables."""

from contextlib import AbstractContextManager

from surto.locale import LANGUAGES, localise_digits, pgettext, use_language
from surto.locale.scenario_text import UNITS, unit_name


def page_language(code: object) -> AbstractContextManager[None]:
    """Make the language that a browser asked for the active one, or English if there is no such language."""
    return use_language(str(code) if str(code) in LANGUAGES else "en")


def number(value: float | None) -> str:
    """Format a number with three significant digits, or whole from 100 up, or in millions or billions.

    None becomes a dash. From 99.95, three digits would round to 100, so whole numbers begin there.
    """
    if value is None:
        return "–"
    if 1e9 <= abs(value) < 1e15:
        return f"{number(value / 1e9)} {pgettext('billions', 'bn')}"
    if 1e6 <= abs(value) < 1e9:
        return f"{number(value / 1e6)} {pgettext('millions', 'M')}"
    return localise_digits(f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:.3g}")


def percent(share: float) -> str:
    """Format a share as a percentage, which reads 0% or 100% only if it is.

    It has one decimal place at most, so a share within 0.1% of either end reads "< 0.1%" or "> 99.9%".
    """
    if 0 < share < 0.001 or 0.999 < share < 1:
        return f"< {number(0.1)}%" if share < 0.5 else f"> {number(99.9)}%"
    return f"{number(round(100 * share, 1))}%"


def plural(unit: str) -> str:
    """Return the translated plural of a unit of time such as "day". A unit of the user's own is unchanged."""
    return unit_name(unit + "s") if unit in UNITS else unit
