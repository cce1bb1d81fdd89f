"""An edge list, as people save it: a row for each edge, with or without a header."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from surto.errors import SurtoError, suggest
from surto.io.agency_terms import fold, spaced
from surto.io.file_rows import Row, Source
from surto.io.matrices import Blame, label_of
from surto.io.numbers import DECIMALS, decimal_mark, marks_of, read_number

_NODE = r"(node|vertex|person|pessoa|id|no|v)"
_ENDS = (
    re.compile(rf"(.* )?(source|src|from|ori\w*|ego|de|von|sender)( .*)?|[iu]|{_NODE} ?[1ai]|fromnodeid"),
    re.compile(rf"(.* )?(target|dst|to|dest\w*|alter|para|nach|receiver)( .*)?|[jv]|{_NODE} ?[2bj]|tonodeid"),
)
_REMARK = re.compile(r"[#%*]|(source|fonte|fuente|quelle|not[ae]s?)\s*:", re.IGNORECASE)
_HEAD = 50  # rows, among which the header is looked for
_SAMPLE = 2000  # weights, which tell the decimal mark


@dataclass(frozen=True)
class Edges:
    labels: Sequence[str] | None
    """With none, the nodes are numbered from 0."""
    nodes: int
    origins: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None
    directed: bool | None = None
    """Where its form tells."""
    notes: tuple[str, ...] = ()


def read_edges(
    path: Path, columns: Sequence[str] | None, weight: Any, decimal: str | None, known: Sequence[str] | None
) -> Edges:
    """`weight` is a column, or False for none. `known` are all the nodes, where they are given."""
    with ExitStack() as stack:
        source = Source(path, None, stack, lambda share: None)
        rows = _filled(source.rows)
        head = list(islice(rows, _HEAD))
        if head and all(len(cells) == 1 for _, cells in head):  # words, with spaces between them
            rows = ((line, " ".join(cells).split()) for line, cells in chain(head, rows))
            head = list(islice(rows, _HEAD))
        header, head, notes = _split(head, [*(columns or ()), *[weight] * isinstance(weight, str)])
        if not head:
            raise source.error("the file holds no edges")
        chosen = [_column(header, head, each, "edge_columns", source.error) for each in columns or ()]
        chosen = chosen or _ends(header, head, source.error)
        if weight:
            chosen.append(_column(header, head, weight, "weight", source.error))
        elif weight is None and "weight" in map(fold, header):
            notes.append(unused_weights("the column"))
        return gathered(chain(head, rows), chosen, known, source.error, decimal, tuple(notes))


def unused_weights(holder: str) -> str:
    return f"{holder} 'weight' is not used: set network.weight to \"weight\", or to false"


def gathered(
    rows: Iterable[tuple[int, Sequence[str]]],
    columns: Sequence[int],
    known: Sequence[str] | None,
    blame: Blame,
    decimal: str | None = None,
    notes: tuple[str, ...] = (),
) -> Edges:
    """`columns` hold the two ends, and perhaps the weight. The order of the rows makes no difference."""
    names, texts = _Numbering(), _Numbering()
    lines, ends, amounts = array("q"), array("i"), array("i")
    first, second, *weighed = columns
    for line, cells in rows:
        try:
            ends.extend((names[cells[first]], names[cells[second]]))
            for column in weighed:
                amounts.append(texts[cells[column]])
        except IndexError:
            cause = f"this row has {len(cells)} of the {max(columns) + 1} cells that an edge needs"
            raise blame(cause, "A node with no edges belongs in network.nodes.", line) from None
        lines.append(line)
    pairs, which = np.frombuffer(ends, np.intc).reshape(-1, 2), np.frombuffer(amounts, np.intc)

    seen = [label_of(name) for name in names]
    if all(name.removesuffix(".0").isdecimal() for name in seen):  # pandas may write 15 as 15.0
        seen = [name.removesuffix(".0") for name in seen]
    labels = list(map(label_of, known)) if known else sorted(set(seen), key=lambda name: (len(name), name))
    places = {name: k for k, name in enumerate(labels)}
    for k, name in enumerate(seen):
        if not name or name not in places:
            cause = (
                f"the node '{name}' is not among network.nodes" if name else "an edge lacks one of its ends"
            )
            raise blame(cause, near_node(name, labels), lines[int((pairs == k).any(axis=1).argmax())])
    pairs, weights = np.array([places[name] for name in seen], np.int32)[pairs], None
    if weighed:
        weights = _numbers(list(texts), decimal, lambda k: lines[int((which == k).argmax())], blame)[which]
        for row in np.flatnonzero(weights < 0)[:1]:
            cause = negative_weight(labels[pairs[row, 0]], labels[pairs[row, 1]], weights[row])
            raise blame(cause, "", lines[row])
    return Edges(labels, len(labels), pairs[:, 0], pairs[:, 1], weights, notes=(*notes, *_twins(labels)))


def _twins(labels: list[str]) -> Iterator[str]:
    """A note on the first two that look like one."""
    first: dict[str, str] = {}
    for name in (name for name in labels if not name.isdecimal()):
        if (other := first.setdefault(name.casefold(), name)) != name:
            yield f"'{other}' and '{name}' differ only in letter case, and are two nodes"
            return


def negative_weight(origin: object, target: object, weight: float) -> str:
    kind = f"negative ({weight:g})" if weight < 0 else f"{weight}, which is no finite number"
    return f"the weight of the edge from '{origin}' to '{target}' is {kind}"


def near_node(name: str, labels: Sequence[str]) -> str:
    hint = suggest(name, labels[:20_000])
    return hint if name and hint.startswith("Did") else ""


class _Numbering(dict[str, int]):
    def __missing__(self, text: str) -> int:
        self[text] = len(self)
        return self[text]


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if (text := "".join(row[1]).strip()) and not _REMARK.match(text):
            yield row


def _split(head: list[Row], named: list[str]) -> tuple[list[str], list[Row], list[str]]:
    """The header, if there is one; the rows below it; and a note, if that is in doubt."""
    wanted = {fold(name) for name in named if not name.isdecimal()}
    for k, (_, cells) in enumerate(head):
        is_known = all(any(end.fullmatch(spaced(cell)) for cell in cells) for end in _ENDS)
        below = {cell.strip() for _, others in head[k + 1 :] for cell in others if cell.strip()}
        if (wanted and wanted <= set(map(fold, cells))) or (
            is_known and not below & {*map(str.strip, cells)}
        ):
            return _aligned(cells, head[k + 1 :]), head[k + 1 :], []
    head = head[next((k for k, (_, cells) in enumerate(head) if sum(map(bool, cells)) > 1), 0) :]
    if len(head) < 2:
        return [], head, []
    (line, cells), rest = head[0], [others for _, others in head[1:]]
    for k, cell in enumerate(cells):
        if not marks_of(cell) and all(marks_of("".join(others[k : k + 1])) for others in rest):
            return _aligned(cells, head[1:]), head[1:], []
    if any(re.search(r"\d", cell) for cell in cells) or {*cells} & {x for others in rest for x in others}:
        return [], head, []
    note = f"line {line} is read as an edge; if it is a header, name its columns in network.edge_columns"
    return [], head, [note]


def _aligned(header: list[str], rows: list[Row]) -> list[str]:
    """R gives its row names no heading."""
    has_names = rows and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows)
    return [""] * bool(has_names) + [cell.strip() for cell in header]


def _ends(header: list[str], head: list[Row], blame: Blame) -> list[int]:
    found = [[k for k, name in enumerate(header) if end.fullmatch(spaced(name))] for end in _ENDS]
    if [len(each) for each in found] == [1, 1] and found[0] != found[1]:
        return found[0] + found[1]
    if len(head[0][1]) > 3 + (header[:1] == [""]):
        hint = 'An edge list has a row for each edge. Name its ends: edge_columns = ["a", "b"], or [1, 2].'
        raise blame(f"any two of the {len(head[0][1])} columns could be the ends of an edge", hint, 0)
    return [1, 2] if header[:1] == [""] and header[2:] else [0, 1]


def _column(header: list[str], head: list[Row], wanted: Any, option: str, blame: Blame) -> int:
    """By its name, or its position from 1. `weight = true` is the third."""
    name = str(wanted) if wanted is not True else "weight" if "weight" in map(fold, header) else "3"
    for k in (k for k, each in enumerate(header) if fold(each) == fold(name)):
        return k
    if name.isdecimal() and 1 <= int(name) <= len(head[0][1]):
        return int(name) - 1
    hint = suggest(name, header[:40], "columns") or "The file has no header: give a position, from 1."
    raise blame(f"there is no column '{name}', for network.{option}", hint, 0)


def _numbers(texts: list[str], decimal: str | None, line_of: Any, blame: Blame) -> np.ndarray:
    marked = list(islice((text for text in texts if not text.isdecimal()), _SAMPLE))
    try:
        mark = DECIMALS[decimal] if decimal else decimal_mark([*marked, *texts[:_SAMPLE]], ())
    except SurtoError as error:
        line = line_of(list(map(fold, texts)).index(error.quote))
        raise blame(error.cause, re.sub(r"--decimal (\w+)", r'decimal = "\1"', error.hint), line) from None
    plain, found = re.compile(r"\d{1,99}(\.\d*)?" if mark == "." else r"\d{1,99}"), np.empty(len(texts))
    for k, text in enumerate(texts):
        number = float(text) if plain.fullmatch(text) else read_number(text, mark)
        if number is None or math.isnan(number):
            cause = "missing" if number is not None else f"'{text.strip()}', which is no number"
            raise blame(f"the weight is {cause}", "", line_of(k))
        found[k] = number
    return found
