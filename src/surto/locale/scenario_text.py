"""Translates the few values of a scenario that the catalogue knows. A user's own words are unchanged."""

from surto.locale.catalogue import active_language, catalogue
from surto.locale.messages import N_, Message, translate

UNITS = (N_("hour"), N_("day"), N_("week"), N_("month"), N_("year"))
_PLURALS = (N_("hours"), N_("days"), N_("weeks"), N_("months"), N_("years"))
_UNIT_NAMES: dict[str, Message] = {name: name for name in (*UNITS, *_PLURALS)}


def unit_name(unit: str) -> str:
    """Translate a unit of time such as "day" or "days"."""
    return translate(_UNIT_NAMES.get(unit, unit))


def scenario_title(title: str) -> str:
    """Translate a scenario's title if it is that of a bundled example."""
    return catalogue(active_language()).pgettext("example title", title)
