"""Branches and loops, which keep the IR in static single-assignment form.

A variable may hold a number, a view, or a tuple of those. Its *leaves* are the numbers and addresses within
it, and its *layout* is all the rest. Where paths meet, each leaf that differs between them gets a phi
instruction, of a type that can hold every path's value. A variable that is missing on some path, or has
another layout there, is forgotten, so that reading it later is an error.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from surto.compiler.language.emitter import Block, current
from surto.compiler.language.values import (
    BOOL,
    Type,
    Value,
    cast,
    common_type,
    instruction,
    is_number,
    type_of,
)

LOOP_HINTS = '!0 = distinct !{!0, !1}\n!1 = !{!"llvm.loop.unroll.runtime.disable"}'
"""The metadata of every loop. Unrolling one of unknown length costs compile time, and most are short."""

Variables = dict[str, Any]
Layout = tuple[Any, Any] | None
"""None for a number. Otherwise a class with the layouts of its parts, or None with a fixed object."""


def flatten(item: Any, leaves: list[Any]) -> Layout:
    """Append the numbers and addresses within an item to `leaves`, and return its layout."""
    if is_number(item):
        leaves.append(item)
        return None
    if isinstance(item, tuple):
        return type(item), tuple([flatten(part, leaves) for part in item])
    if is_dataclass(item):
        return type(item), tuple([flatten(getattr(item, part.name), leaves) for part in fields(item)])
    return None, item


def rebuild(layout: Layout, leaves: Iterator[Any]) -> Any:
    """Return the item that has this layout, taking its numbers and addresses from `leaves`."""
    if layout is None:
        return next(leaves)
    cls, parts = layout
    if cls is None:
        return parts
    items = [rebuild(part, leaves) for part in parts]
    return tuple(items) if cls is tuple else cls(*items)


def branch(test: Any) -> tuple[Block, Block]:
    """End the current block with a test. Return the new blocks that follow if it holds, and if it fails."""
    function, condition = current(), cast(test, Type(BOOL))
    yes, no = function.new_block(), function.new_block()
    function.block.end = f"br {condition}, label %{yes.label}, label %{no.label}"
    return yes, no


class Join:
    """A place where paths meet, such as the end of an `if` or the exit of a loop."""

    def __init__(self) -> None:
        self._paths: list[tuple[Block, Variables]] = []

    def arrive(self, variables: Variables | None) -> None:
        """Let the current block lead here with these variables. None means that it cannot be reached."""
        if variables is not None:
            self._paths.append((current().block, dict(variables)))

    def finish(self) -> Variables | None:
        """Go on writing after the join, and return the merged variables, or None if no path arrived."""
        function = current()
        self._paths = [path for path in self._paths if not path[0].is_discarded]
        if len(self._paths) <= 1:
            function.block, variables = self._paths[0] if self._paths else (function.block, None)
            return variables
        function.block = function.new_block()
        for block, _ in self._paths:
            block.end = f"br label %{function.block.label}"
        merged = {}
        for name, first in self._paths[0][1].items():
            if all(name in variables for _, variables in self._paths):
                items = [variables[name] for _, variables in self._paths]
                if all(item is first for item in items):
                    merged[name] = first
                elif (flat := _flattened_alike(items)) is not None:
                    merged[name] = rebuild(flat[0], map(self._phi, zip(*flat[1], strict=True)))
        return merged

    def _phi(self, leaves: tuple[Any, ...]) -> Any:
        """Return the value that is leaves[k] when the kernel comes by path k."""
        if all(leaf is leaves[0] for leaf in leaves):
            return leaves[0]
        target = common_type(*map(type_of, leaves))
        return instruction(target, _phi_text(target, zip((b for b, _ in self._paths), leaves, strict=True)))


def _flattened_alike(items: list[Any]) -> tuple[Layout, list[list[Any]]] | None:
    """Return the items' common layout and the leaves of each, or None if their layouts differ."""
    leaves: list[list[Any]] = [[] for _ in items]
    layouts = [flatten(item, own) for item, own in zip(items, leaves, strict=True)]
    return (layouts[0], leaves) if all(layout == layouts[0] for layout in layouts) else None


def _phi_text(target: Type, sources: Iterable[tuple[Block, Any]]) -> str:
    """Return a phi instruction. Each source's value is cast at the end of the block that it comes from."""
    entries = []
    for block, leaf in sources:
        with current().at_end_of(block):
            entries.append(f"[{cast(leaf, target).name}, %{block.label}]")
    return f"phi {target.llvm} {', '.join(entries)}"


def loop(
    before: Variables, assigned: Iterable[str], turn: Callable[[Variables, Join], Variables | None]
) -> Variables | None:
    """Write a loop, and return the variables after it.

    `turn(variables, exits)` writes one turn. It leaves the loop by arriving at `exits`, and returns the
    variables for the next turn. `assigned` names the variables that a turn may change.

    A turn can widen a variable's type, as when a sum that starts at 0.0 takes SIMD packs. The turn is then
    written again with the wider type, until no type changes.
    """
    function, before = current(), dict(before)
    entry, first_block = function.block, len(function.blocks)
    initial: dict[str, list[Any]] = {name: [] for name in assigned if name in before}
    layouts = {name: flatten(before[name], leaves) for name, leaves in initial.items()}
    types = {name: list(map(type_of, leaves)) for name, leaves in initial.items()}
    while True:
        while len(function.blocks) > first_block:
            function.blocks.pop().is_discarded = True
        header = function.block = function.new_block()
        phis = {name: [Value(each, function.new_name()) for each in types[name]] for name in types}
        exits = Join()
        after = turn(before | {name: rebuild(layouts[name], iter(phis[name])) for name in phis}, exits)
        final: dict[str, list[Any]] = {name: [] for name in types}
        wider = dict(types)
        for name in types if after is not None else ():
            if after is not None and name in after and flatten(after[name], final[name]) == layouts[name]:
                wider[name] = list(map(common_type, types[name], map(type_of, final[name])))
            else:
                del wider[name], before[name]
        if wider == types:
            break
        types = wider

    entry.end = f"br label %{header.label}"
    if after is not None:
        function.block.end = f"{entry.end}, !llvm.loop !0"
    lines = []
    for name, values in phis.items():
        for k, phi in enumerate(values):
            sources = [
                (entry, initial[name][k]),
                *([(function.block, final[name][k])] if final[name] else []),
            ]
            lines.append(f"{phi.name} = {_phi_text(phi.type, sources)}")
    header.lines[:0] = lines
    return exits.finish()
