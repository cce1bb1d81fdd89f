"""Reads a network's edge list as people save it: a row for each edge, with or without a header."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path

import numpy as np

from surto.errors import SurtoError, did_you_mean, suggest
from surto.io.agency_terms import fold, spaced
from surto.io.file_rows import Row, TableFile
from surto.io.matrices import ErrorFactory, clean_label, not_a_number
from surto.io.numbers import AS_KEY, DECIMALS, decimal_mark, possible_marks, read_number
from surto.locale import N_, Message, verbatim

_NODE = r"(node|vertex|person|pessoa|id|no|v)"
_ENDS = (
    re.compile(rf"(.* )?(source|src|from|ori\w*|ego|de|von|sender)( .*)?|[iu]|{_NODE} ?[1ai]|fromnodeid"),
    re.compile(rf"(.* )?(target|dst|to|dest\w*|alter|para|nach|receiver)( .*)?|[jv]|{_NODE} ?[2bj]|tonodeid"),
)
"""The usual headings of the two ends of an edge."""
_REMARK = re.compile(r"[#%*]|(source|fonte|fuente|quelle|not[ae]s?)\s*:", re.IGNORECASE)
_HEAD_ROWS = 50  # The header is looked for among this many rows.
_SAMPLE_WEIGHTS = 2000  # The decimal mark is inferred from this many distinct weights.


@dataclass(frozen=True)
class Edges:
    """The edges of a network. `origins` and `targets` hold the indices of each edge's two nodes."""

    labels: Sequence[str] | None
    """The label of each node, or None if the nodes are simply numbered from 0."""
    nodes: int
    origins: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None
    directed: bool | None = None
    """Whether the edges are directed, or None if the source does not say."""
    notes: tuple[Message, ...] = ()


def read_edges(
    path: Path,
    columns: Sequence[str] | None,
    weight: str | int | None,
    decimal: str | None,
    known: Sequence[str] | None,
) -> Edges:
    """Read an edge list from a file, skipping blank lines and remarks. The arguments come from `[network]`.

    `columns` names the two ends, and `known` lists all the nodes, if the user gave those. `weight` is a
    column, True for the usual one ("weight", or else the third), or False for none. None also means none, but
    a column called "weight" then gets a note. `decimal` is the weights' decimal mark, "point" or "comma", or
    None to infer it.
    """
    with ExitStack() as stack:
        file = TableFile(path, None, stack, lambda share: None)
        rows = (row for row in file.rows if (text := "".join(row[1]).strip()) and not _REMARK.match(text))
        head = list(islice(rows, _HEAD_ROWS))
        if head and all(len(cells) == 1 for _, cells in head):  # Spaces separate the nodes.
            rows = ((line, " ".join(cells).split()) for line, cells in chain(head, rows))
            head = list(islice(rows, _HEAD_ROWS))
        named = [name for name in (*(columns or ()), weight) if isinstance(name, str)]
        header, head, notes = _split_header(head, named)
        if not head:
            raise file.error(N_("the file holds no edges"))
        width = len(head[0][1])
        chosen = [_column(header, width, name, "edge_columns", file.error) for name in columns or ()]
        chosen = chosen or _end_columns(header, width, file.error)
        if weight:
            chosen.append(_column(header, width, weight, "weight", file.error))
        elif weight is None and "weight" in map(fold, header):
            notes.append(unused_weights(N_("the column")))
        return edges_from_rows(chain(head, rows), chosen, known, file.error, decimal, tuple(notes))


def edges_from_rows(
    rows: Iterable[tuple[int, Sequence[str]]],
    columns: Sequence[int],
    known: Sequence[str] | None,
    make_error: ErrorFactory,
    decimal: str | None = None,
    notes: tuple[Message, ...] = (),
) -> Edges:
    """Build the edges from numbered rows, whose `columns` hold the two ends and perhaps the weight.

    The nodes are those in `known`, or else all that occur, sorted by length and then as text. So their
    numbering does not depend on the order of the rows. Each distinct cell is coded, and parsed only once.

    A cell's code is its number in order of first appearance. `make_error` takes a cause, a hint and a line.
    `decimal` is "point" or "comma", or None to infer the weights' decimal mark, and `notes` are passed on to
    the result. An empty or unknown end is refused, and so is a missing or negative weight.
    """
    node_code, weight_code = defaultdict[str, int](count().__next__), defaultdict[str, int](count().__next__)
    lines, ends, amounts = array("q"), array("i"), array("i")
    first, second, *weight_columns = columns
    for line, cells in rows:
        try:
            ends.extend((node_code[cells[first]], node_code[cells[second]]))
            for column in weight_columns:
                amounts.append(weight_code[cells[column]])
        except IndexError:
            sizes = {"count": len(cells), "needed": max(columns) + 1}
            cause = N_("this row has {count} of the {needed} cells that an edge needs", **sizes)
            raise make_error(cause, N_("A node with no edges belongs in network.nodes."), line) from None
        lines.append(line)
    pairs, codes = np.frombuffer(ends, np.intc).reshape(-1, 2), np.frombuffer(amounts, np.intc)

    seen = [clean_label(name) for name in node_code]
    if all(name.removesuffix(".0").isdecimal() for name in seen):  # pandas may write 15 as 15.0.
        seen = [name.removesuffix(".0") for name in seen]
    labels = list(map(clean_label, known)) if known else sorted(set(seen), key=lambda name: (len(name), name))
    index = {name: k for k, name in enumerate(labels)}
    for k, name in enumerate(seen):
        if not name or name not in index:
            line = lines[int((pairs == k).any(axis=1).argmax())]
            cause = N_("the node '{name}' is not among network.nodes", name=name)
            raise make_error(
                cause if name else N_("an edge lacks one of its ends"), suggest_node(name, labels), line
            )
    pairs, weights = np.array([index[name] for name in seen], np.int32)[pairs], None
    if weight_columns:
        weights = _weights(list(weight_code), decimal, lambda k: lines[(codes == k).argmax()], make_error)[
            codes
        ]
        for row in np.flatnonzero(weights < 0)[:1]:
            cause = negative_weight(labels[pairs[row, 0]], labels[pairs[row, 1]], weights[row])
            raise make_error(cause, None, lines[row])
    return Edges(labels, len(labels), pairs[:, 0], pairs[:, 1], weights, notes=(*notes, *_case_notes(labels)))


def unused_weights(holder: Message) -> Message:
    """Return the note that the weights in `holder`, which is "the column" or "the attribute", are ignored."""
    return N_("{holder} 'weight' is not used: set network.weight to \"weight\", or to false", holder=holder)


def negative_weight(origin: object, target: object, weight: float) -> Message:
    """Return the cause of an error about an edge whose weight is negative, infinite or NaN."""
    subject = N_("the weight of the edge from '{a}' to '{b}'", a=str(origin), b=str(target))
    if weight < 0:
        return N_("{subject} is negative ({weight})", subject=subject, weight=f"{weight:g}")
    return N_("{subject} is {weight}, which is no finite number", subject=subject, weight=weight)


def suggest_node(name: str, labels: Sequence[str]) -> Message:
    """Return a hint with the label that is closest to an unknown one, or an empty hint if none is close.

    Only the first 20,000 labels are searched.
    """
    return (name and did_you_mean(name, labels[:20_000])) or verbatim("")


def _case_notes(labels: list[str]) -> Iterator[Message]:
    """Yield a note on the first two labels that differ only in letter case, if there are any."""
    first: dict[str, str] = {}
    for name in (name for name in labels if not name.isdecimal()):
        if (other := first.setdefault(name.casefold(), name)) != name:
            yield N_("'{a}' and '{b}' differ only in letter case, and are two nodes", a=other, b=name)
            return


def _split_header(head: list[Row], named: list[str]) -> tuple[list[str], list[Row], list[Message]]:
    """Return the header, or [] if there is none; the rows of edges; and a note if the header is uncertain.

    `head` holds the file's first rows. The header is the first row that has the columns which the user
    `named`, or has the usual headings of both ends and no cell that recurs below. Otherwise titles of a
    single cell are skipped, and the next row is the header if it has text above a column of numbers. If not,
    it is read as an edge, with a note if it has no digit and none of its cells recurs.
    """
    wanted = {fold(name) for name in named if not name.isdecimal()}
    for k, (_, cells) in enumerate(head):
        is_named = wanted and wanted <= set(map(fold, cells))
        is_usual = all(any(end.fullmatch(spaced(cell)) for cell in cells) for end in _ENDS)
        below = {cell.strip() for _, others in head[k + 1 :] for cell in others if cell.strip()}
        if is_named or (is_usual and below.isdisjoint(map(str.strip, cells))):
            return _aligned(cells, head[k + 1 :]), head[k + 1 :], []
    head = head[next((k for k, (_, cells) in enumerate(head) if sum(map(bool, cells)) > 1), 0) :]
    if len(head) < 2:
        return [], head, []
    (line, cells), rest = head[0], [others for _, others in head[1:]]
    for k, cell in enumerate(cells):
        if not possible_marks(cell) and all(possible_marks("".join(others[k : k + 1])) for others in rest):
            return _aligned(cells, head[1:]), head[1:], []
    if any(re.search(r"\d", cell) for cell in cells) or {*cells} & {*chain.from_iterable(rest)}:
        return [], head, []
    note = N_(
        "line {n} is read as an edge; if it is a header, name its columns in network.edge_columns", n=line
    )
    return [], head, [note]


def _aligned(header: list[str], rows: list[Row]) -> list[str]:
    """Strip the headings, and put an empty one first if the rows begin with R's unheaded row names."""
    has_row_names = rows and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows)
    return [""] * bool(has_row_names) + [cell.strip() for cell in header]


def _end_columns(header: list[str], width: int, make_error: ErrorFactory) -> list[int]:
    """Return the columns of an edge's two ends: by their headings, or else the first two of up to three.

    `width` is the number of cells in a row. A first column with an empty heading holds row names, as R writes
    them, and is skipped. A wider table with no known headings is refused as ambiguous.
    """
    origins, targets = ([k for k, name in enumerate(header) if end.fullmatch(spaced(name))] for end in _ENDS)
    if len(origins) == len(targets) == 1 and origins != targets:
        return origins + targets
    has_row_names = header[:1] == [""]
    if width > 3 + has_row_names:
        hint = N_(
            'An edge list has a row for each edge. Name its ends: edge_columns = ["a", "b"], or [1, 2].'
        )
        raise make_error(
            N_("any two of the {count} columns could be the ends of an edge", count=width), hint, 0
        )
    return [1, 2] if has_row_names and header[2:] else [0, 1]


def _column(header: list[str], width: int, wanted: str | int, key: str, make_error: ErrorFactory) -> int:
    """Find a column by name, or by position from 1. True means the column "weight", or else the third.

    `width` is the number of cells in a row, and `key` is the key of `[network]` that an error names.
    """
    headings = list(map(fold, header))
    name = str(wanted) if wanted is not True else "weight" if "weight" in headings else "3"
    if fold(name) in headings:
        return headings.index(fold(name))
    if name.isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    hint = suggest(name, header[:40], N_("columns")) or N_("The file has no header: give a position, from 1.")
    raise make_error(
        N_("there is no column '{name}', for {option}", name=name, option=f"network.{key}"), hint, 0
    )


def _weights(
    texts: list[str], decimal: str | None, line_of: Callable[[int], int], make_error: ErrorFactory
) -> np.ndarray:
    """Parse the distinct cells of the weight column. `line_of(k)` is the first line that has `texts[k]`.

    `decimal` is "point" or "comma". If it is None, the mark is inferred from a sample that also takes cells
    which are not whole numbers, since only those can show it. Plain digits go straight to `float`, and any
    other cell to the general `read_number`.
    """
    marked = list(islice((text for text in texts if not text.isdecimal()), _SAMPLE_WEIGHTS))
    try:
        mark = DECIMALS[decimal] if decimal else decimal_mark(marked + texts[:_SAMPLE_WEIGHTS], (), AS_KEY)
    except SurtoError as error:
        raise make_error(
            error.cause, error.hint, line_of(list(map(fold, texts)).index(error.quote))
        ) from None
    plain, weights = re.compile(r"\d{1,99}(\.\d*)?" if mark == "." else r"\d{1,99}"), np.empty(len(texts))
    for k, text in enumerate(texts):
        weight = float(text) if plain.fullmatch(text) else read_number(text, mark)
        if weight is None or math.isnan(weight):
            raise make_error(not_a_number(N_("the weight"), text), None, line_of(k))
        weights[k] = weight
    return weights
