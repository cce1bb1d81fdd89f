"""Records: views of float64 arrays that kernels index by field number.

A table [record, field] has a record in each row. A block of lanes [pack, field, lane] keeps each field's
lanes side by side. It is viewed one lane or one whole pack at a time, so that the same function can serve
either. A record is a bare pointer whose stride is known at compile time, and nothing checks its bounds.

    record[FIELD]                  reads one value
    fields(record, FIELD, 3)       reads that field and the next two, as a tuple
    record[FIELD] = x              writes a value, or a tuple into successive fields
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from surto.compiler.language.arrays import item_type, offset, whole
from surto.compiler.language.emitter import KernelError, current, emit
from surto.compiler.language.values import FLOAT, INT, Type, Value, cast, instruction
from surto.compiler.primitives import llvm_function
from surto.compiler.simd import WIDTH

Record = Any

INDEX_BIAS = 2.0**52
"""A float that is a non-negative integer plus this has that integer in the low 52 bits."""

_fence = llvm_function("arithmetic.fence")


@dataclass(frozen=True, eq=False)
class _Row:
    """A record whose fields are floats that lie side by side."""

    address: Value
    field_type: ClassVar = Type(FLOAT)
    spacing: ClassVar = "double"
    """An LLVM type whose size is the distance from one field to the next."""

    def place(self, field: Any) -> Value:
        return offset(self.address, self.spacing, field)

    def __getitem__(self, field: Any) -> Value:
        return instruction(self.field_type, f"load {self.field_type.llvm}, {self.place(field)}, align 8")

    def __setitem__(self, field: Any, items: Any) -> None:
        """Store a number, or each item of a tuple.

        A pack first passes through a fence, which compiles to nothing. Without it, LLVM turns `record[F] =
        select(test, x, record[F])` into a masked store, which takes some forty cycles on AMD's processors.
        """
        first = self.place(field)
        for k, item in enumerate(items if isinstance(items, tuple) else (items,)):
            value = cast(item, self.field_type)
            value = _fence(value) if self.field_type.is_pack else value
            emit(f"store {value}, {offset(first, self.spacing, k)}, align 8")

    def __iter__(self) -> Any:
        raise KernelError("a record cannot be unpacked; `fields` reads several of its fields")


class _Lane(_Row):
    """The record of one lane, whose fields lie a pack apart."""

    spacing = f"[{WIDTH} x double]"


class _Pack(_Lane):
    """The record of all the lanes in a pack."""

    field_type = Type(FLOAT, is_pack=True)


def _start_of(array: Any, index: Any, spacing: str) -> Value:
    """Return the address of array[index], where each item of the second axis has the size of `spacing`."""
    if array.strides is not None or array.dtype != np.float64:
        raise KernelError("a record must lie in a contiguous array of float64")
    return offset(array.data, spacing, whole(index) * array.shape[1])


def row_of(table: Any, row: Any) -> Record:
    """Return the record that is one row of table[record, field]."""
    return _Row(_start_of(table, row, _Row.spacing))


def width_of(lanes: Any) -> int:
    """Return the lanes in a pack. A table [record, field] may stand in for lanes, with a record as a pack."""
    return WIDTH if len(lanes.shape) == 3 else 1


def lane_of(lanes: Any, lane: Any) -> Record:
    """Return the record of one lane of lanes[pack, field, lane]. The numbering runs on from pack to pack."""
    if width_of(lanes) == 1:
        return row_of(lanes, lane)
    pack = _start_of(lanes, lane >> (WIDTH.bit_length() - 1), _Lane.spacing)
    return _Lane(offset(pack, "double", lane & (WIDTH - 1)))


def pack_of(lanes: Any, pack: Any) -> Record:
    """Return the record of one pack of lanes[pack, field, lane]. Each of its fields is a pack.

    The function's stack frame is aligned to a cache line. Otherwise LLVM spills packs across cache lines,
    which can add a third to the time of a loop. LLVM aligns a frame only for a variable that asks for it, and
    the empty assembly keeps that variable from being removed.
    """
    if width_of(lanes) == 1:
        return row_of(lanes, pack)
    aligned = '%aligned = alloca i64, align 64\ncall void asm sideeffect "", "r"(ptr %aligned)'
    current().stack_slots["%aligned"] = aligned
    return _Pack(_start_of(lanes, pack, _Pack.spacing))


def subrecord(record: Record, field: Any) -> Record:
    """Return a view of the same record, in which `field` has become field 0."""
    return type(record)(record.place(field))


def fields(record: Record, first: Any, count: int) -> tuple[Any, ...]:
    """Return `count` successive fields as a tuple. The count must be known at compile time."""
    rest = subrecord(record, first)
    return tuple(rest[k] for k in range(count))


def count_into(counts: Any, pack: Record, field: Any) -> None:
    """Add 1 to `counts.flat[i]` for each SIMD lane, where i is the index in that lane's `pack[field]`.

    `counts` is an array of int64. The field holds the index plus `INDEX_BIAS`, which is 2^52, so the float's
    low 52 bits are the index itself. All the indices are read first, and as integers. Where a load may not
    pass an earlier store until that store's address is known, as in many virtual machines, a plain loop takes
    five times as long.
    """
    if counts.strides is not None or counts.dtype != np.int64:
        raise KernelError("the counts must be a contiguous array of int64")
    places = [offset(pack.place(field), "i64", lane) for lane in range(WIDTH)]
    words: list[Any] = [instruction(Type(INT), f"load atomic i64, {x} unordered, align 8") for x in places]
    for word in words:
        cell = offset(counts.data, "i64", word & (2**52 - 1))
        count: Any = instruction(Type(INT), f"load i64, {cell}")
        emit(f"store {count + 1}, {cell}")


def prefetch(array: Any, index: Any) -> None:
    """Begin to load the item at a flat index of a contiguous array. Any index is harmless."""
    current().unit.declarations["llvm.prefetch.p0"] = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
    address = offset(array.data, item_type(array.dtype), index)
    emit(f"call void @llvm.prefetch.p0({address}, i32 0, i32 3, i32 1)")  # A read, to keep in all caches.
