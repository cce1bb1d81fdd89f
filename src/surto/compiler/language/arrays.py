"""Views of NumPy arrays within a kernel. They are indexed and sliced as in NumPy, but no bound is checked."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from surto.compiler.language.emitter import KernelError, current, emit
from surto.compiler.language.values import (
    BOOL,
    FLOAT,
    INT,
    POINTER,
    UINT,
    Type,
    Value,
    cast,
    choose,
    common_type,
    instruction,
    literal,
    type_of,
)

_KINDS = {"b": BOOL, "i": INT, "u": UINT, "f": FLOAT}


def item_type(dtype: np.dtype) -> str:
    """Return the LLVM type of an array's items in memory."""
    if dtype.kind not in _KINDS or dtype.itemsize > 8 or not dtype.isnative or dtype == np.float16:
        raise KernelError(f"a kernel cannot take an array of {dtype}")
    return {4: "float", 8: "double"}[dtype.itemsize] if dtype.kind == "f" else f"i{8 * dtype.itemsize}"


def offset(address: Value, llvm_type: str, items: Any) -> Value:
    """Return the address that lies a number of items after another."""
    if not isinstance(items, Value) and items == 0:
        return address
    return instruction(Type(POINTER), f"getelementptr {llvm_type}, {address}, {whole(items)}")


def whole(index: Any) -> Value:
    """Return an index as a signed integer. A float is refused, since it would be cut short silently."""
    if type_of(index).kind == FLOAT:
        raise KernelError("an index must be an integer")
    return cast(index, Type(INT))


def widened(name: str, dtype: np.dtype) -> Value:
    """Return the value of an item that has been loaded. A narrow integer or float becomes one of 64 bits."""
    stored = item_type(dtype)
    if dtype.kind == "b":
        return instruction(Type(BOOL), f"icmp ne i8 {name}, 0")
    if dtype.itemsize == 8:
        return Value(Type(_KINDS[dtype.kind]), name)
    target = Type(FLOAT if dtype.kind == "f" else INT)
    opcode = {"f": "fpext", "i": "sext", "u": "zext"}[dtype.kind]
    value = instruction(target, f"{opcode} {stored} {name} to {target.llvm}")
    value.is_natural = dtype.kind == "u"
    return value


def narrowed(x: Any, dtype: np.dtype) -> str:
    """Convert a number to the type of an array's items, and return the name of the result."""
    stored, kind = item_type(dtype), _KINDS[dtype.kind]
    if type_of(x).kind == FLOAT and kind in (INT, UINT) and dtype.itemsize == 4:  # This vectorises better.
        opcode, value = "fptosi" if kind == INT else "fptoui", cast(x, Type(FLOAT))
    else:
        opcode, value = {BOOL: "zext", FLOAT: "fptrunc"}.get(kind, "trunc"), cast(x, Type(kind))
    return (
        value.name if dtype.itemsize == 8 else instruction(value.type, f"{opcode} {value} to {stored}").name
    )


@dataclass(frozen=True, eq=False)
class Array:
    """A view of an array. `strides` count items, and are None if the array is contiguous in C's order."""

    dtype: np.dtype
    data: Value
    shape: tuple[Any, ...]
    strides: tuple[Any, ...] | None = None

    @property
    def size(self) -> Any:
        return math.prod(self.shape)

    def __getitem__(self, key: Any) -> Any:
        view = self._view(key)
        if view.shape:
            return view
        loaded = instruction(Type(INT), f"load {item_type(self.dtype)}, {view.data}")
        return widened(loaded.name, self.dtype)

    def __setitem__(self, key: Any, x: Any) -> None:
        view = self._view(key)
        if view.shape:
            raise KernelError("only one item of an array can be assigned at a time")
        emit(f"store {item_type(self.dtype)} {narrowed(x, self.dtype)}, {view.data}")

    def __iter__(self) -> Any:
        raise KernelError("an array cannot be unpacked, since its length is not known")

    def _steps(self) -> tuple[Any, ...]:
        """Return the number of items from one index to the next, along each axis."""
        steps = [1]
        for length in () if self.strides else self.shape[:0:-1]:
            steps.insert(0, length if len(steps) == 1 else length * steps[0])
        return self.strides or tuple(steps)

    def _view(self, key: Any) -> "Array":
        """Apply integers and slices to the leading axes. A single item is a view with no axes."""
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > len(self.shape):
            raise KernelError(f"the array has {len(self.shape)} axes, and cannot take {len(keys)} indices")
        data, steps, kept = self.data, self._steps(), []
        for index, length, step in zip(keys, self.shape, steps, strict=False):
            if isinstance(index, slice):
                first = 0 if index.start is None else _clipped(index.start, 0, length)
                stop = length if index.stop is None else _clipped(index.stop, first, length)
                kept.append((stop - first, step))
            else:
                first = _from_start(index, length)
            data = offset(
                data, item_type(self.dtype), first if isinstance(step, int) and step == 1 else first * step
            )
        kept += zip(self.shape[len(keys) :], steps[len(keys) :], strict=True)
        is_contiguous = not self.strides and not any(isinstance(index, slice) for index in keys[:-1])
        strides = None if is_contiguous else tuple(step for _, step in kept)
        return Array(self.dtype, data, tuple(length for length, _ in kept), strides)


def _from_start(index: Any, length: Any) -> Any:
    """Return an index as a count from the start of its axis. A negative one counts back from the end."""
    if not isinstance(index, Value):
        whole(index)
        return index + length if index < 0 else index
    signed: Any = whole(index)
    return signed if index.is_natural else choose(signed < 0, signed + length, signed)


def _clipped(index: Any, lowest: Any, length: Any) -> Any:
    """Return the end of a slice, moved to lie between `lowest` and the axis's length."""
    position = _from_start(index, length)
    return choose(position < lowest, lowest, choose(position > length, length, position))


def constant_array(table: np.ndarray) -> Array:
    """Return a view of a copy of a small array, which becomes part of the machine code."""
    stored = item_type(table.dtype)
    if table.dtype.itemsize != 8:
        raise KernelError("the items of a constant array must have 64 bits")
    items = ", ".join(f"{stored} {literal(x, _KINDS[table.dtype.kind])}" for x in table.ravel().tolist())
    content = f"[{table.size} x {stored}] [{items}]"
    symbol = "table." + hashlib.sha256(content.encode()).hexdigest()[:16]
    current().unit.declarations[symbol] = f"@{symbol} = private unnamed_addr constant {content}"
    return Array(table.dtype, Value(Type(POINTER), f"@{symbol}"), table.shape)


def item_of_tuple(items: tuple[Any, ...], index: Value) -> Any:
    """Return the item of a tuple of numbers at an index that is known only when the kernel runs.

    The items go through the stack. They are stored as soon as the last of them is computed, so that a loop
    over the tuple does not store them at every turn.
    """
    if not any(isinstance(item, Value) for item in items):
        kind = max((type_of(item).kind for item in items), default=FLOAT)
        return cast(constant_array(np.array(items, float if kind == FLOAT else np.int64))[index], Type(kind))
    target, function = common_type(*map(type_of, items)), current()
    slots = Value(Type(POINTER), function.stack_slot(f"[{len(items)} x {target.llvm}]"))
    last = max((item for item in items if isinstance(item, Value)), key=lambda item: item.order)
    with function.at_end_of(last.block if last.order else function.block):
        for position, item in enumerate(items):
            emit(f"store {cast(item, target)}, {offset(slots, target.llvm, position)}")
    address = offset(slots, target.llvm, _from_start(index, len(items)))
    return instruction(target, f"load {target.llvm}, {address}")
