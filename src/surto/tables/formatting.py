"""Numbers, units and labels as people read them, in the active language. Figures use these too."""

import math
import re

import xarray as xr

from surto.datasets import names
from surto.errors import printable
from surto.locale import N_, Message, _, localise_digits, translate
from surto.locale.scenario_text import UNITS, scenario_title, unit_name
from surto.scenario.quantities import days_in

_PEAK_TIMES: dict[str, Message] = dict(
    zip(
        UNITS,
        (N_("Peak hour"), N_("Peak day"), N_("Peak week"), N_("Peak month"), N_("Peak year")),
        strict=True,
    )
)


def number(value: float | None) -> str:
    """Format a number with four significant digits, but from 1,000 up to 1e15 as a whole number in full.

    The bound is 999.95, since that rounds to 1,000. None and NaN read "undefined".
    """
    if value is None or math.isnan(value):
        return _("undefined")
    if value == math.inf:
        return _("infinite")
    return localise_digits(f"{value:,.0f}" if 999.95 <= abs(value) < 1e15 else f"{value:.4g}")


def percent(share: float) -> str:
    """Format a share as a percentage, with enough digits that it reads 0% or 100% only if it is."""
    for digits in range(1, 8):
        if not 0 < share < 1 or 0 < round(100 * share, digits) < 100:
            return localise_digits(f"{100 * share:.{digits}f}%")
    return _("about {value}", value="100%" if round(share) else "0%")


def interval(low: str, high: str) -> str:
    return _("{low} to {high}", low=low, high=high)


def setting(value: str | float) -> str:
    """Format a value that the user chose, such as one point of a sweep.

    It has six significant digits, but from a million up to 1e15 is a whole number in full, with no exponent.
    """
    if isinstance(value, str):
        return printable(value)
    return localise_digits(f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}")


def list_separator() -> str:
    """Return what goes between numbers in a list: a semicolon where the decimal mark is a comma."""
    return "; " if localise_digits(".") == "," else ", "


def short_key(key: str) -> str:
    """Return a dotted key for a label, without "interventions." before a name.

    A position, as in "interventions.1.start", keeps that word, without which it would say nothing.
    """
    return printable(re.sub(r"^interventions\.(?=\D)", "", key))


def title(data: xr.Dataset) -> str:
    """Return the scenario's title, which is translated only if it is that of a bundled example."""
    return printable(scenario_title(names.title(data)))


def ode_label(data: xr.Dataset) -> str:
    """Return the label of the ODE solution, which for individuals is that of the same people well mixed."""
    return _("Well mixed") if "individuals" in data.attrs else _("Equations")


def outcome_labels(unit: str) -> dict[str, str]:
    """Return the labels of the final size, the peak and the time of the peak."""
    peak_time = translate(_PEAK_TIMES.get(unit, "")) or printable(_("Peak {unit}", unit=unit))
    return {"final_size": _("Final size"), "peak": _("Peak infected"), "peak_time": peak_time}


def plural(unit: str) -> str:
    """Return the plural of a unit of time. A unit of the user's own is unchanged."""
    return unit_name(unit + "s" if days_in(unit) is not None and not unit.lower().endswith("s") else unit)
