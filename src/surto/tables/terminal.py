"""Tables and progress for a terminal. Users' text is never read as markup."""

import io
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from surto.locale import _
from surto.tables.text_table import TextTable

_QUIET_SECONDS = 0.7
_FIRST_LINE_SECONDS = 15.0


def console(stderr: bool = False) -> Console:
    """Return a console that prints text as it is, with no markup, emoji codes or highlighting."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_pairs(to: Console, pairs: Sequence[tuple[str, str]]) -> None:
    """Print labelled values, with the values aligned."""
    width = max((len(label) for label, _ in pairs), default=0)
    for label, value in pairs:
        to.print(f"  {label:<{width}}  {value}", soft_wrap=True)


def print_table(to: Console, table: TextTable) -> None:
    """Print a table's title, its facts, its sketch or else its grid of cells, and its notes."""
    if table.title:
        to.print(Text(table.title, "bold"), end="\n\n")
    if table.lead:
        to.print(table.lead, end="\n\n")
    print_pairs(to, table.facts)
    body = Text(table.sketch, no_wrap=True) if table.sketch else _grid(table)
    to.print(*[""] * bool(table.facts), body, "", sep="\n")
    for note in table.notes:
        to.print(note)


def _grid(table: TextTable) -> Table:
    """Lay out the rows for rich, with each cell's interval or standard deviation dimmed under its value."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    grid.add_column(Text(table.corner), overflow="fold")
    for name in table.columns:
        grid.add_column(
            Text(name),
            justify="right",
            overflow="fold",
            min_width=max(map(len, name.split()), default=0) if "\n" in name else None,
        )
    for label, cells in table.rows:
        texts = (Text.assemble(cell.value, (f"\n{cell.spread}" * bool(cell.spread), "dim")) for cell in cells)
        grid.add_row(Text(label), *texts)
    return grid


def as_text(table: TextTable) -> str:
    """Return the table as plain text, 100 columns wide."""
    text = io.StringIO()
    print_table(Console(file=text, width=100, markup=False, emoji=False, force_jupyter=False), table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines()).strip("\n")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a callback that takes the fraction of the work that is done, and shows it as a bar.

    The bar appears only after `_QUIET_SECONDS`, and is erased at the end. If standard error is no terminal, a
    line is printed there instead after `_FIRST_LINE_SECONDS`, and again each time that the wait has doubled.
    """
    began, next_line = time.monotonic(), _FIRST_LINE_SECONDS
    show: Callable[[float], None] | None = None

    def update(share: float) -> None:
        nonlocal show, next_line
        waited = time.monotonic() - began
        if show is None and waited > _QUIET_SECONDS and sys.stderr.isatty():
            from rich.progress import Progress

            bar = stack.enter_context(
                Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
            )
            task = bar.add_task(label, total=1)
            show = lambda done: bar.update(task, completed=done)  # noqa: E731
        if show:
            show(share)
        elif waited > next_line:
            line = _(
                "{label}: {share:.0%} done after {seconds:,.0f} s", label=label, share=share, seconds=waited
            )
            print(line, file=sys.stderr, flush=True)
            next_line = 2 * waited

    with ExitStack() as stack:
        yield update
