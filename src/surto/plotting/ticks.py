"""Formatters of tick labels, which write numbers and months in the active language."""

import calendar
from collections.abc import Sequence

from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import Formatter, PercentFormatter, ScalarFormatter, StrMethodFormatter

from surto.locale import active_language, localise_digits, pgettext


class Plain(Formatter):
    """Writes numbers in full with thousands separators, or in millions or billions if the ticks allow."""

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """Label all the ticks of an axis together, so that they share one unit.

        Billions or millions are used if the largest tick reaches that unit but not 1e15, and the ticks are at
        least a tenth of it apart. Otherwise a tick that differs from 0 only by rounding error is written as
        0.
        """
        step = abs(values[1] - values[0]) if len(values) > 1 else 1
        for size, suffix in ((1e9, pgettext("billions", "bn")), (1e6, pgettext("millions", "M"))):
            if size / 10 <= step and size <= max(map(abs, values)) < 1e15:
                return [localise_digits(f"{value / size:,g} ") + suffix if value else "0" for value in values]
        return [self(0.0 if abs(value) < 1e-9 * step else value) for value in values]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return localise_digits(f"{x:,.13g}")


class _Localised(Formatter):
    """A mixin that gives one of matplotlib's formatters the active language's separators."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return localise_digits(super().__call__(x, pos))

    def get_offset(self) -> str:
        return localise_digits(super().get_offset())


class Percent(_Localised, PercentFormatter):
    """Writes percentages. `Percent(1)` takes shares from 0 to 1."""


class Scalar(_Localised, ScalarFormatter):
    """Writes numbers as matplotlib does by default, with any common factor at the end of the axis."""


class Template(_Localised, StrMethodFormatter):
    """Writes numbers by a format string, such as "{x:,g}"."""


class Dates(ConciseDateFormatter):
    """Writes short dates, such as "05 Mar", with the active language's names of the months."""

    def format_ticks(self, values: list[float]) -> list[str]:
        """Write the labels as matplotlib does, and then translate the abbreviated names of the months."""
        return [in_language(label) for label in super().format_ticks(values)]


def in_language(label: str) -> str:
    """Translate the abbreviated name of any month in a label."""
    if active_language() == "en":
        return label
    from babel.dates import get_month_names  # Babel is imported late, so English never waits for it.

    local_names = get_month_names("abbreviated", locale=active_language())
    months = {calendar.month_abbr[month]: name.rstrip(".") for month, name in local_names.items()}
    return " ".join(months.get(word, word) for word in label.split())
