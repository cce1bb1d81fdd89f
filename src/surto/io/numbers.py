"""Parses numbers as people write them, with either decimal mark and any thousands mark."""

import math
import re
from collections.abc import Collection, Iterable

from surto.errors import SurtoError
from surto.io.agency_terms import MISSING, fold
from surto.locale import N_

DECIMALS = {"point": ".", "comma": ","}

AS_KEY = 'decimal = "{}"'
"""The `option` of `decimal_mark` for a file that a scenario names."""

# Groups of two digits may come before those of three, as in India's 12,34,567.
_GROUPED = r"[1-9]\d{0,2}(?P<gap>[%s '\u2019_])(\d\d(?P=gap))*\d{3}((?P=gap)\d{3})*"
_PATTERNS = {
    mark: re.compile(rf"[-+]?((\d+|{_GROUPED % other})(\{mark}\d*)?|\{mark}\d+)(e[-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def possible_marks(text: str) -> str:
    """Return the decimal marks with which the text is a number: ".," for 12 and 1.234, and "" for a word."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(fold(text)))


def read_number(text: str, mark: str) -> float | None:
    """Parse a number with this decimal mark. Return NaN for a missing value, and None for any other text.

    `mark` is "." or ",", and thousands marks are dropped. A number of 1e300 or more in size also gives None.
    """
    plain = fold(text)
    if plain in MISSING:
        return math.nan
    if not _PATTERNS[mark].fullmatch(plain):
        return None
    number = float(re.sub(rf"[^\d{mark}e+-]", "", plain).replace(",", "."))
    return number if abs(number) < 1e300 else None


def decimal_mark(column: Collection[str], elsewhere: Iterable[str], option: str = "--decimal {}") -> str:
    """Infer a column's decimal mark, "." or ",", from its cells or else from those `elsewhere` in its table.

    Cells that allow only one mark, such as 1.5, decide by majority, and a column with no marks gets a point.
    Otherwise the marked cells are all `unclear`, like 1.234, and the `unmarked` numbers are the evidence for
    whether the `written` mark is the decimal mark or the `other` one is.

    If a number stays ambiguous, the error quotes it. `option` is the form in which its hint tells the user to
    give "point" or "comma".
    """
    marks = {fold(text): possible_marks(text) for text in column}
    certain = [possible for possible in marks.values() if len(possible) == 1]
    unclear = [text for text, possible in marks.items() if len(possible) == 2 and re.search("[.,]", text)]
    if certain or not unclear:
        return max(".,", key=certain.count)
    written, other = (".", ",") if "." in unclear[0] else (",", ".")
    unmarked = [text for text, possible in marks.items() if possible and text not in unclear]
    ends_in_zero = any(text.endswith("0") for text in unclear)
    if any(re.search(r"\d{4}", text) for text in unmarked):
        if not ends_in_zero:  # A program that writes 1234 uses no thousands mark.
            return written
    elif unmarked and ends_in_zero:  # A program that writes 950 bare does not pad 1.23 to 1.230.
        return other
    else:
        in_table = {possible for possible in map(possible_marks, elsewhere) if len(possible) == 1}
        if in_table == {other} or (in_table == {written} and not unmarked):
            return in_table.pop()
    text, number = unclear[0], re.sub("[.,]", "", unclear[0])
    decimal, grouped = map(option.format, ("point", "comma") if written == "." else ("comma", "point"))
    cause = N_("'{text}' could be a decimal, or have a thousands mark", text=text)
    hint = N_("Give {grouped} if it is {n}, else {decimal}.", grouped=grouped, n=number, decimal=decimal)
    raise SurtoError(cause, quote=text, hint=hint)
