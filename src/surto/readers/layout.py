"""Where a table keeps its times and its counts, if the user has not said."""

from collections.abc import Sequence
from dataclasses import dataclass

from surto.readers import words
from surto.readers.dates import spelling
from surto.readers.table import DATE, NUMBER, TEXT, Table, are_periods, kinds_of, steps_of


@dataclass(frozen=True)
class Layout:
    time: int
    year: int | None
    """The column that gives the year of a week's or a month's number."""
    value: int | None
    """None where each row is one case."""
    labels: list[int]
    """The columns that can tell apart the rows of one time."""


def dated_columns(table: Table) -> list[int]:
    """Those of a wide table; and none, of any other."""
    found = [k for k, name in enumerate(table.columns) if table.header_line and spelling(name)]
    if table.header_line and are_periods(table.columns):
        found = [k for k, name in enumerate(table.columns) if name.isdecimal()]
    return found if len(found) >= max(2, len(table.columns) // 4) else []


def labels_of(table: Table, sample: Sequence[list[str]]) -> list[int]:
    kinds = zip(kinds_of(sample), table.columns, strict=True)
    return [k for k, (kind, name) in enumerate(kinds) if kind in (TEXT, None) or _is_code(name)]


def choose(
    table: Table, sample: Sequence[list[str]], time: str | None, value: str | None, line_list: bool
) -> Layout:
    kinds, names = kinds_of(sample), [words.spaced(name) for name in table.columns]
    when = _time(table, sample, kinds, names) if time is None else table.column(time, "--time")
    is_counted = kinds[when] == NUMBER and not _is_dated(sample, when) and _is_period(names[when])
    years = [
        k for k, name in enumerate(names) if words.YEAR.search(name) and kinds[k] == NUMBER and k != when
    ]
    year = years[0] if len(years) == 1 and (is_counted or kinds[when] == DATE) else None
    labels = [k for k in labels_of(table, sample) if k != when]
    if value is not None:
        counts: int | None = table.column(value, "--value")
    else:
        numbers = [k for k, kind in enumerate(kinds) if kind == NUMBER and k not in (when, *years, *labels)]
        numbers = [k for k in numbers if not _is_time(names[k]) or words.CASES.search(names[k])]
        counts = None if line_list else _value(table, sample, when, numbers, names)
    if counts == when:
        raise table.error(
            f"'{table.columns[when]}' cannot be both the time and the value", "Give --time and --value."
        )
    return Layout(when, year, counts, [k for k in labels if k != counts])


def _time(table: Table, sample: Sequence[list[str]], kinds: list[str | None], names: list[str]) -> int:
    numeric = [k for k, kind in enumerate(kinds) if kind == NUMBER]
    found = [k for k, kind in enumerate(kinds) if kind == DATE]
    found = found or [k for k in numeric if _is_dated(sample, k) and _is_time(names[k])]
    found = found or [k for k in numeric if _is_time(names[k]) and not words.CASES.search(names[k])]
    if not found and numeric[:1] == [0] and len(numeric) > 1 and _is_monotone([cells[0] for cells in sample]):
        found = [0]
    for test in (words.DATE.fullmatch, words.DATE.search):
        found = [k for k in found if test(names[k])] or found
    if len(found) == 1:
        return found[0]
    cause = (
        f"several columns hold times: {_listed(table, found)}" if found else "no column seems to hold dates"
    )
    rest = "" if found else f" The columns are: {_listed(table, range(len(names)))}."
    raise table.error(cause, f"Name one with --time.{rest}")


def _value(
    table: Table, sample: Sequence[list[str]], time: int, numbers: list[int], names: list[str]
) -> int | None:
    found = [k for k in numbers if words.CASES.search(names[k]) and not words.DERIVED.search(names[k])]
    times = [cells[time] for cells in sample]
    repeats = len(set(times)) < len(times)
    if not found and (not numbers or (repeats and _has_identifier(sample, names))):
        if repeats:
            return None
        hint = "Name it with --value; or give --line-list, if each row is one case."
        raise table.error("no column seems to hold counts", hint)
    for test in (words.NEW.search, words.CASES.fullmatch):
        found = [k for k in found if test(names[k])] or found
    found = [k for k in found if not words.CUMULATIVE.search(names[k])] or found
    if len(found) == 1 or (len(numbers) == 1 and not repeats):
        return (found or numbers)[0]
    hint = "Name one with --value" + "; or give --line-list, if each row is one case" * repeats + "."
    raise table.error(f"the counts may be in: {_listed(table, found or numbers)}", hint)


def _has_identifier(sample: Sequence[list[str]], names: list[str]) -> bool:
    codes = (k for k, name in enumerate(names) if words.CODE.search(name))
    return any(len({cells[k] for cells in sample}) > 0.9 * len(sample) for k in codes)


def _is_code(name: str) -> bool:
    return bool(words.CODE.search(words.spaced(name)))


def _is_period(name: str) -> bool:
    return bool(words.WEEK.search(name) or words.MONTH.search(name))


def _is_time(name: str) -> bool:
    return _is_period(name) or bool(words.DATE.search(name) or words.TIME.search(name))


def _is_dated(sample: Sequence[list[str]], column: int) -> bool:
    return 2 * sum(bool(spelling(cells[column])) for cells in sample) > len(sample)


def _is_monotone(cells: list[str]) -> bool:
    return steps_of(cells) in ({1}, {-1})


def _listed(table: Table, columns: Sequence[int]) -> str:
    return ", ".join(table.columns[k] for k in columns[:20]) + ", ..." * (len(columns) > 20)
