"""Collects the text of the LLVM function that is being written."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from surto.compiler.program import Program

_SYMBOL = re.compile(r"@([\w.]+)")


class KernelError(TypeError):
    """A kernel's source uses something that the kernel language does not allow. It is a fault in surto."""


@dataclass
class Unit:
    """A kernel that is being translated, with every function that it calls."""

    program: Program | None
    declarations: dict[str, str] = field(default_factory=dict)
    """The line that declares each function, or defines each constant array, by its symbol."""
    functions: dict[str, "Function"] = field(default_factory=dict)
    """The translated functions, by their symbols."""
    memo: dict[Any, Any] = field(default_factory=dict)
    """The helpers and the model's constants that have been worked out already."""


@dataclass(eq=False)
class Block:
    """A basic block: instructions that run in order, and then one jump or return."""

    label: str
    lines: list[str] = field(default_factory=list)
    end: str = "unreachable"
    is_discarded: bool = False
    """Whether it belongs to an attempt at a loop that was written again."""


class Function:
    """An LLVM function that is being written. New instructions are appended to its current basic `block`."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.blocks: list[Block] = []
        self.stack_slots: dict[str, str] = {}
        self.reads_model = False
        self.text = ""
        self.count = 0
        self.block = self.new_block()

    def new_block(self) -> Block:
        self.blocks.append(Block(f"b{len(self.blocks)}"))
        return self.blocks[-1]

    def new_name(self) -> str:
        self.count += 1
        return f"%v{self.count}"

    def stack_slot(self, llvm_type: str) -> str:
        """Reserve stack memory for the whole of the function, and return the name of its address."""
        name = self.new_name()
        self.stack_slots[name] = f"{name} = alloca {llvm_type}"
        return name

    @contextmanager
    def at_end_of(self, block: Block) -> Iterator[None]:
        """Write into an earlier block for a while, just before its jump."""
        present, self.block = self.block, block
        try:
            yield
        finally:
            self.block = present

    def body(self) -> str:
        """Return the text of all the blocks."""
        lines = []
        for block in self.blocks:
            slots = self.stack_slots.values() if block is self.blocks[0] else ()
            lines += [f"{block.label}:", *slots, *block.lines, block.end]
        return "\n".join(lines)

    @property
    def symbols(self) -> list[str]:
        """The functions and constant arrays that the finished text names, in order."""
        return list(dict.fromkeys(_SYMBOL.findall(self.text)))


_function: ContextVar[Function] = ContextVar("function")


def current() -> Function:
    """Return the function that is being written."""
    try:
        return _function.get()
    except LookupError:
        raise KernelError("only a kernel can call this function") from None


@contextmanager
def writing(function: Function) -> Iterator[Function]:
    """Make `function` the one that receives new instructions."""
    token = _function.set(function)
    try:
        yield function
    finally:
        _function.reset(token)


def emit(instruction: str) -> None:
    """Write an instruction that has no result."""
    current().block.lines.append(instruction)


def model_program() -> Program:
    """Return the program of the model, and mark the current function as one that differs between models."""
    function = current()
    if function.unit.program is None:
        raise KernelError("this kernel reads the model, so it must be called through `for_model`")
    function.reads_model = True
    return function.unit.program
