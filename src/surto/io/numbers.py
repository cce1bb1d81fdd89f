"""Numbers as people write them, with either decimal mark and any thousands mark."""

import math
import re
from collections.abc import Collection, Iterable

from surto.errors import SurtoError
from surto.io.agency_terms import MISSING, fold

DECIMALS = {"point": ".", "comma": ","}

_GROUPED = r"[1-9]\d{0,2}(?P<gap>[%s '\u2019_])(\d\d(?P=gap))*\d{3}((?P=gap)\d{3})*"  # India's lakhs too
_FORMS = {
    mark: re.compile(rf"[-+]?((\d+|{_GROUPED % other})(\{mark}\d*)?|\{mark}\d+)(e[-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def marks_of(text: str) -> str:
    """The decimal marks with which the text is a number: both for 12 and 1.234, and neither for a word."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(fold(text)))


def read_number(text: str, mark: str) -> float | None:
    """NaN for a missing one, and None for what is no number."""
    plain = fold(text)
    if plain in MISSING:
        return math.nan
    if not _FORMS[mark].fullmatch(plain):
        return None
    number = float(re.sub(rf"[^\d{mark}e+-]", "", plain).replace(",", "."))
    return number if abs(number) < 1e300 else None


def decimal_mark(column: Collection[str], elsewhere: Iterable[str]) -> str:
    """From the column's own cells if they show it, or else from the rest of the table."""
    marks = {fold(text): marks_of(text) for text in column}
    shown = [each for each in marks.values() if len(each) == 1]
    unclear = [text for text, each in marks.items() if len(each) == 2 and re.search("[.,]", text)]
    if shown or not unclear:
        return max(".,", key=shown.count)
    written = "." if "." in unclear[0] else ","
    other = ".,".replace(written, "")
    whole = [text for text, each in marks.items() if each and text not in unclear]
    # Whatever writes 950 bare does not pad 1.23 to 1.230; and whatever writes 1234 has no thousands mark.
    if any(re.search(r"\d{4}", text) for text in whole):
        return written if not any(text.endswith("0") for text in unclear) else _ask(unclear[0])
    if whole and any(text.endswith("0") for text in unclear):
        return other
    others = {each for each in map(marks_of, elsewhere) if len(each) == 1}
    return others.pop() if others == {other} or (others == {written} and not whole) else _ask(unclear[0])


def _ask(text: str) -> str:
    decimal, thousands = ("point", "comma") if "." in text else ("comma", "point")
    raise SurtoError(
        f"'{text}' could be a decimal, or have a thousands mark",
        quote=text,
        hint=f"Give --decimal {thousands} if it is {re.sub('[.,]', '', text)}, else --decimal {decimal}.",
    )
