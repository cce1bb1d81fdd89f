"""A finished figure's words and numbers, in another language."""

from typing import Any

from matplotlib.axis import Axis
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, Formatter, FuncFormatter

from surto.locale.language import Language
from surto.plotting.axes import NOTE


class _Translated(Formatter):
    def __init__(self, english: Formatter, language: Language) -> None:
        self._english, self._language = english, language

    def format_ticks(self, values: Any) -> list[str]:
        labels = self._english.format_ticks(values)
        if isinstance(self._english, ConciseDateFormatter):
            return [" ".join(map(self._language, label.split())) for label in labels]
        return list(map(self._language, labels))

    def get_offset(self) -> str:
        return self._english.get_offset()


def translate(figure: Figure, language: Language) -> None:
    """But for its title and any ticks with names, which are the user's own."""
    if language.code == "en":
        return
    for text in figure.findobj(Text):
        if text not in figure.texts or text.get_gid() == NOTE:
            text.set_text(language(text.get_text()))
    for axis in figure.findobj(Axis):
        if not isinstance(english := axis.get_major_formatter(), FixedFormatter | FuncFormatter):
            axis.set_major_formatter(_Translated(english, language))
