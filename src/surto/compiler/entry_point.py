"""Passes Python's arguments to a kernel's machine code.

The machine code takes one pointer, to a word of 8 bytes for each number and array among the arguments. An
array's word is the address of the NumPy object itself. The code reads the data's address, the shape and the
strides from that object, whose layout is part of NumPy's stable binary interface.
"""

import ctypes
import struct
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from surto.compiler.language.arrays import Array, offset
from surto.compiler.language.emitter import Function, KernelError, Unit, writing
from surto.compiler.language.functions import Inline, define, modules
from surto.compiler.language.values import BOOL, FLOAT, INT, POINTER, Type, Value, cast, instruction, type_of
from surto.compiler.linker import link
from surto.compiler.program import Program

_ENTRY = "entry"
_DATA, _SHAPE, _STRIDES = 0, 2, 3  # The words of an array object, after the header of every Python object.
_RESULTS: dict[int, tuple[int, Any]] = {
    BOOL: (INT, ctypes.c_bool),
    INT: (INT, ctypes.c_int64),
    FLOAT: (FLOAT, ctypes.c_double),
}


def describe(args: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """Append each argument's words to `words`, and return the arguments' types, which are hashable.

    A number's type is its kind. An array's is its dtype, its number of axes and whether it is contiguous. A
    tuple's is its class and the types of its items.
    """
    types: list[Any] = []
    for arg in args:
        if isinstance(arg, np.ndarray):
            words.append(id(arg))
            types.append((arg.dtype, arg.ndim, arg.flags.c_contiguous))
        elif isinstance(arg, tuple):
            types.append((type(arg), describe(arg, words)))
        else:
            kind = FLOAT if type(arg) is float else INT if type(arg) is int else type_of(arg).kind
            words.append(int(arg) if kind == BOOL else arg)
            types.append(kind)
    return tuple(types)


class EntryPoint:
    """A kernel's machine code for one model and one set of argument types: `call(pack(*words))` runs it."""

    def __init__(self, source: Inline, program: Program | None, signature: tuple[Any, ...]) -> None:
        unit, self._formats, self._positions = Unit(program), list[str](), count()
        with writing(Function(unit)) as function:
            result = source.inlined(tuple(self._arguments(signature)))
            kind, c_type = (INT, None) if result is None else _RESULTS[type_of(result).kind]
            function.block.end = f"ret {cast(0 if result is None else result, Type(kind))}"
        define(function, _ENTRY, f"{Type(kind).llvm} @{_ENTRY}(ptr %words)", function.body())
        self._code, address = link(modules(unit, _ENTRY), _ENTRY)
        self.call = ctypes.CFUNCTYPE(c_type, ctypes.c_char_p)(address)
        self.pack = struct.Struct("".join(self._formats)).pack

    def _arguments(self, types: tuple[Any, ...]) -> Iterator[Any]:
        """Write the instructions that read arguments of these types from the words, and yield each."""
        for described in types:
            if isinstance(described, int):
                yield cast(self._next_word(FLOAT if described == FLOAT else INT), Type(described))
            elif isinstance(described[0], np.dtype):
                yield _array_view(self._next_word(POINTER), *described)
            else:
                items = tuple(self._arguments(described[1]))
                yield items if described[0] is tuple else described[0](*items)

    def _next_word(self, kind: int) -> Any:
        self._formats.append({FLOAT: "d", INT: "q", POINTER: "P"}[kind])
        return _load(Value(Type(POINTER), "%words"), next(self._positions), kind)


def _load(address: Value, word: int, kind: int) -> Any:
    return instruction(Type(kind), f"load {Type(kind).llvm}, {offset(address, 'i64', word)}, align 1")


def _array_view(address: Value, dtype: np.dtype, axes: int, is_contiguous: bool) -> Array:
    """Write the instructions that read a NumPy array object, and return the view of its items."""
    if not axes:
        raise KernelError("a kernel cannot take an array with no axes")
    members = offset(address, "i8", object.__basicsize__)
    lengths, strides = _load(members, _SHAPE, POINTER), _load(members, _STRIDES, POINTER)
    shape = tuple(_load(lengths, axis, INT) for axis in range(axes))
    steps = None if is_contiguous else tuple(_load(strides, k, INT) // dtype.itemsize for k in range(axes))
    return Array(dtype, _load(members, _DATA, POINTER), shape, steps)
