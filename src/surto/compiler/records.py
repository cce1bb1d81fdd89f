"""Records: views of float64 arrays that kernels index by field number.

A table [record, field] has a record in each row. A block of lanes [pack, field, lane] keeps each field's
lanes side by side. It is viewed one lane or one whole pack at a time, so that the same function can serve
either. A record is a bare pointer whose stride is known at compile time, and nothing checks its bounds.

    record[FIELD]                  reads one value
    fields(record, FIELD, 3)       reads that field and the next two, as a tuple
    record[FIELD] = x              writes a value, or a tuple into successive fields
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from surto.compiler.primitives import llvm_function
from surto.compiler.simd import WIDTH, Pack, cast_to

Record = Any

INDEX_BIAS = 2.0**52
"""A float that is a non-negative integer plus this has that integer in the low 52 bits."""

_INDEX = ir.IntType(64)


class _RecordType(types.Type):
    """The numba type of a record whose fields have the type `value`, and lie `stride` floats apart."""

    def __init__(self, value: Any, stride: int) -> None:
        self.value, self.stride = value, stride
        super().__init__(f"record_{value}_{stride}")


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    """Tells numba to represent a record as a pointer to its first field."""

    def __init__(self, manager: Any, record: _RecordType) -> None:
        super().__init__(manager, record, ir.DoubleType().as_pointer())


def _view(array: Any, value: Any, stride: int, by_lane: bool) -> Any:
    """Return the signature and code generator of an intrinsic that views a contiguous array as a record.

    A record is a pointer to the first of its fields, which have the numba type `value` and lie `stride`
    floats apart. `array` is the numba type of a table [record, field] or of lanes [pack, field, lane]. The
    intrinsic's index counts lanes if `by_lane` is true, and otherwise runs along the array's first axis. An
    array that is not C-contiguous gives None, which makes numba refuse the call.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(value, Pack):
            _align_stack(builder)
        block, index = context.make_array(array)(context, builder, args[0]), args[1]
        outer = builder.udiv(index, _INDEX(WIDTH)) if by_lane else index
        offset = builder.mul(outer, builder.mul(builder.extract_value(block.shape, 1), _INDEX(stride)))
        if by_lane:
            offset = builder.add(offset, builder.urem(index, _INDEX(WIDTH)))
        return builder.gep(block.data, [offset])

    return (_RecordType(value, stride)(array, types.int64), codegen) if array.layout == "C" else None


def _align_stack(builder: Any) -> None:
    """Align the current function's stack frame to a cache line.

    Otherwise LLVM spills packs across cache lines, which can add a third to the time of a loop. LLVM aligns a
    frame only for a variable that asks for it, and the empty assembly keeps that variable from being removed.
    """
    with builder.goto_entry_block():
        slot = builder.alloca(_INDEX)
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)


@intrinsic
def row_of(typing: Any, table: Any, row: Any) -> Any:
    """Return the record that is one row of table[record, field]."""
    return _view(table, types.float64, 1, by_lane=False)


@intrinsic
def lane_of(typing: Any, lanes: Any, lane: Any) -> Any:
    """Return the record of one lane of lanes[pack, field, lane]. The numbering runs on from pack to pack."""
    return _view(lanes, types.float64, WIDTH, by_lane=True)


@intrinsic
def pack_of(typing: Any, lanes: Any, pack: Any) -> Any:
    """Return the record of one pack of lanes[pack, field, lane]. Each of its fields is a pack."""
    return _view(lanes, Pack(types.float64), WIDTH, by_lane=False)


def _address(builder: Any, record: _RecordType, pointer: Any, field: Any, offset: int = 0) -> Any:
    """Emit the address of the field `field + offset`, as a pointer to a float."""
    return builder.gep(pointer, [builder.mul(builder.add(field, _INDEX(offset)), _INDEX(record.stride))])


def _field_pointer(context: Any, builder: Any, record: _RecordType, *place: Any) -> Any:
    """Emit the address of a record's field, as a pointer to the record's own type of value: float or pack.

    `place` is the record's pointer, the field's number and an optional offset, as `_address` takes them.
    """
    pointer_type = context.get_value_type(record.value).as_pointer()
    return builder.bitcast(_address(builder, record, *place), pointer_type)


@intrinsic
def subrecord(typing: Any, record: Any, field: Any) -> Any:
    """Return a view of the same record, in which `field` has become field 0."""
    return record(record, types.int64), lambda context, builder, _, args: _address(builder, record, *args)


@intrinsic(prefer_literal=True)
def fields(typing: Any, record: Any, first: Any, count: Any) -> Any:
    """Return `count` successive fields as a tuple. The count must be known at compile time."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    result = types.UniTuple(record.value, count.literal_value)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slots = (_field_pointer(context, builder, record, args[0], args[1], k) for k in range(len(result)))
        return context.make_tuple(builder, result, [builder.load(slot, align=8) for slot in slots])

    return result(record, types.int64, count), codegen


@intrinsic
def count_into(typing: Any, counts: Any, pack: Any, field: Any) -> Any:
    """Add 1 to `counts.flat[i]` for each SIMD lane, where i is the index in that lane's `pack[field]`.

    `counts` is an array of int64. The field holds the index plus `INDEX_BIAS`, which is 2^52, so the float's
    low 52 bits are the index itself. All the indices are read first, and as integers. Where a load may not
    pass an earlier store until that store's address is known, as in many virtual machines, a plain loop takes
    five times as long.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(counts)(context, builder, args[0]).data
        words = builder.bitcast(_address(builder, pack, args[1], args[2]), _INDEX.as_pointer())
        bits = [builder.load_atomic(builder.gep(words, [_INDEX(k)]), "unordered", 8) for k in range(WIDTH)]
        for word in bits:
            cell = builder.gep(start, [builder.and_(word, _INDEX(2**52 - 1))])
            builder.store(builder.add(builder.load(cell), _INDEX(1)), cell)
        return context.get_dummy_value()

    return (types.none(counts, pack, types.int64), codegen) if counts.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Begin to load the item at a flat index of a contiguous array. Any index is harmless."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        address, word = builder.bitcast(item, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # A read of data, to keep in all caches.
        return context.get_dummy_value()

    return types.none(array, types.int64), codegen


@infer_global(operator.getitem)
class _GetField(AbstractTemplate):
    """Gives numba the signature of `record[field]`."""

    def generic(self, args: Any, keywords: Any) -> Any:
        """Return the signature of a record's `record[field]`, or None to leave other types to numba."""
        return args[0].value(args[0], types.int64) if isinstance(args[0], _RecordType) else None


@infer_global(operator.setitem)
class _SetField(AbstractTemplate):
    """Gives numba the signature of `record[field] = value`."""

    def generic(self, args: Any, keywords: Any) -> Any:
        """Return the signature of `record[field] = value`, or None to leave other types to numba."""
        return types.none(args[0], types.int64, args[2]) if isinstance(args[0], _RecordType) else None


@lower_builtin(operator.getitem, _RecordType, types.Integer)
def _get_field(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the load for `record[field]`."""
    return builder.load(_field_pointer(context, builder, signature.args[0], *args), align=8)


@lower_builtin(operator.setitem, _RecordType, types.Integer, types.Any)
def _set_field(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the store for `record[field] = value`, or a store for each item of a tuple.

    A pack first passes through a fence, which compiles to nothing. Without it, LLVM turns
    `record[F] = select(test, x, record[F])` into a masked store, which takes some forty cycles on AMD's
    processors.
    """
    record, _, kind = signature.args
    is_tuple = isinstance(kind, types.BaseTuple)
    items = zip(unpack_tuple(builder, args[2]), kind, strict=True) if is_tuple else [(args[2], kind)]
    for k, (item, item_kind) in enumerate(items):
        value = cast_to(context, builder, item, item_kind, record.value)
        if isinstance(record.value, Pack):
            value = llvm_function("arithmetic.fence")(builder, value)
        builder.store(value, _field_pointer(context, builder, record, args[0], args[1], k), align=8)
    return context.get_dummy_value()
