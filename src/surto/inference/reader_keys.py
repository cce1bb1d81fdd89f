"""The keys of [fit] that are options of the case reader."""

import re

from surto.locale import N_, Message, join

FILE_OPTIONS = (
    "where",
    "sum",
    "line_list",
    "dates",
    "decimal",
    "year",
    "sheet",
    "period",
    "weeks",
    "as_of",
    "version",
    "reported",
)
"""The options that only a file can take."""

READER_OPTIONS = ("time", "cumulative", *FILE_OPTIONS)


def with_table_keys(message: Message) -> Message:
    """Add to a message from the reader how to write in [fit] each command-line flag that it mentions.

    For example, a message that mentions --sum gains "(in [fit]: sum = true)".
    """
    examples: dict[str, str] = {name: f"{name} = true" for name in ("sum", "cumulative", "line_list")}
    examples |= {"where": N_('where = {{ COLUMN = "VALUE" }}'), "value": N_("the column in observes")}
    flags = dict.fromkeys(flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", message))
    keys = join("; ", (examples.get(flag, f"{flag} = ...") for flag in flags))
    return N_("{message} (in [fit]: {keys})", message=message, keys=keys) if flags else message
