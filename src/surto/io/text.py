"""Reads text files in whichever encoding an editor saved them."""

import codecs
from pathlib import Path

from surto.errors import SurtoError, os_reason
from surto.locale import N_

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, with no byte-order mark and with "\\n" as the line ending.

    The first likely encoding that decodes it, and gives no null character, is used. The Ctrl-Z with which DOS
    ended its files is dropped. A file of more than `max_bytes` is refused.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        cause = N_("cannot read the file: {reason}", reason=os_reason(error))
        raise SurtoError(cause, place=str(path)) from None
    if len(raw) > max_bytes:
        cause = N_("the file is larger than the limit of {limit:,} bytes", limit=max_bytes)
        raise SurtoError(cause, place=str(path))
    for encoding in likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    hint = N_("Save it as plain text, in UTF-8.")
    raise SurtoError(N_("this is not a text file"), place=str(path), hint=hint)


def likely_encodings(raw: bytes) -> tuple[str, ...]:
    """Return the encodings to try, in order, for text that begins with these bytes.

    A byte-order mark decides. Without one, the text is UTF-16 if zeros fill over half of its even or of its
    odd bytes, and otherwise UTF-8 or, failing that, Windows-1252.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return (encoding,)
    # Unmarked UTF-16 shows itself by the zero half of each Latin character.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")
