"""Short vectors for Numba kernels.

They become LLVM's generic vector operations, which it translates for whichever CPU it runs on, so no
instruction set is required. Vectors have `+`, `-`, `*`, `&`, `|`, `^`, `<`, `>`, `>=` and `==`, lane by
lane; a scalar on the right stands for all lanes. Nothing here checks bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def _widen(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Return `value` as a vector, repeating it if it is a scalar."""
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, vector.lanes), None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define_operator(function: Any, for_integers: str, for_floats: str | None = None) -> None:
    """Give vectors an operator: arithmetic by the names of its instructions, a comparison by its symbol."""
    compares = not for_integers[0].isalpha()

    @type_callable(function)
    def _type(_: Any) -> Any:
        def infer(left, right):  # type: ignore[no-untyped-def]  # Numba refuses annotations here
            if not isinstance(left, Vector):
                return None
            return Vector(types.boolean, left.lanes) if compares else left

        return infer

    @lower_builtin(function, Vector, types.Any)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.args[0]
        left, right = values[0], _widen(context, builder, values[1], signature.args[1], vector)
        if isinstance(vector.dtype, types.Float):
            if compares:
                return builder.fcmp_ordered(for_integers, left, right)
            return getattr(builder, str(for_floats))(left, right)
        if compares:
            compare = builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned
            return compare(for_integers, left, right)
        return getattr(builder, for_integers)(left, right)


_define_operator(operator.add, "add", "fadd")
_define_operator(operator.sub, "sub", "fsub")
_define_operator(operator.mul, "mul", "fmul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lt, "<")
_define_operator(operator.gt, ">")
_define_operator(operator.ge, ">=")
_define_operator(operator.eq, "==")


@intrinsic
def address(_: Any, array: Any) -> Any:
    """A pointer to an array's first item. Indexing it is flat, and costs no reference counting."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic
def borrow(_: Any, array: Any) -> Any:
    """The same array, without reference counting. For a kernel's arguments, which outlive its call."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_value(values[0], ir.Constant(values[0].type.elements[0], None), 0)

    return array(array), build


@intrinsic
def advance(_: Any, pointer: Any, items: Any) -> Any:
    """The pointer so many items further on."""
    return pointer(pointer, types.intp), lambda _, builder, __, values: builder.gep(values[0], [values[1]])


@intrinsic
def prefetch(_: Any, pointer: Any, index: Any) -> Any:
    """Start fetching `pointer[index]` into the CPU's cache. Any address is harmless."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT32(0), _INT32(3), _INT32(1))

    return types.void(pointer, types.intp), build


@intrinsic(prefer_literal=True)
def load(_: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    """`pointer[index : index + lanes]`, where `lanes` is a constant."""
    vector = Vector(pointer.dtype, lanes.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(vector).as_pointer()
        return builder.load(builder.bitcast(builder.gep(values[0], [values[1]]), kind), align=1)

    return vector(pointer, types.intp, lanes), build


@intrinsic
def store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `pointer[index]` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), values[2].type.as_pointer())
        builder.store(values[2], place, align=1)

    return types.void(pointer, types.intp, vector), build


@intrinsic(prefer_literal=True)
def repeat(_: Any, scalar: Any, lanes: Any) -> Any:
    """A vector with the same value in every lane."""
    vector = Vector(types.unliteral(scalar), lanes.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], scalar, vector)

    return vector(scalar, lanes), build


@intrinsic
def select(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Like `np.where`. One of `yes` and `no` may be a scalar."""
    vector = yes if isinstance(yes, Vector) else no

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = [_widen(context, builder, values[i], signature.args[i], vector) for i in (1, 2)]
        return builder.select(values[0], *sides)

    return vector(mask, yes, no), build


@intrinsic
def shift_left(_: Any, vector: Any, counts: Any) -> Any:
    """Shift each lane by its own count. A count that is negative, or past the lane's width, gives 0."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = ir.Constant(values[1].type, [vector.dtype.bitwidth] * vector.lanes)
        is_inside = builder.icmp_unsigned("<", values[1], width)
        return builder.select(is_inside, builder.shl(*values), ir.Constant(values[0].type, None))

    return vector(vector, counts), build


@intrinsic
def to_float(_: Any, vector: Any) -> Any:
    """Integer lanes as float32."""
    result = Vector(types.float32, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convert = builder.sitofp if vector.dtype.signed else builder.uitofp
        return convert(values[0], context.get_value_type(result))

    return result(vector), build


@intrinsic
def to_bits(_: Any, mask: Any) -> Any:
    """A comparison's lanes as the bits of an integer, the first lane lowest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), build


@intrinsic(prefer_literal=True)
def from_bits(_: Any, bits: Any, lanes: Any) -> Any:
    """Undo `to_bits`."""
    mask = Vector(types.boolean, lanes.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(mask.lanes)), context.get_value_type(mask))

    return mask(types.int64, lanes), build


@intrinsic
def reinterpret(_: Any, vector: Any) -> Any:
    """The bits of float32 lanes as int32. Floats that are not negative keep their order, above the rest."""
    result = Vector(types.int32, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(vector), build


@intrinsic
def count_bits(_: Any, value: Any) -> Any:
    """How many bits are on in an integer, or in each lane."""
    vector = isinstance(value, Vector)
    suffix = f"v{value.lanes}i{value.dtype.bitwidth}" if vector else f"i{value.bitwidth}"

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.ctpop.{suffix}", values[0].type, values[0])

    return value(value), build


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    """The position of the lowest bit that is on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return value(value), build


def _define_reduction(name: str) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            function = f"llvm.vector.reduce.{name}.v{vector.lanes}i{vector.dtype.bitwidth}"
            return _call(builder, function, values[0].type.element, values[0])

        return vector.dtype(vector), build

    return reduce


least = _define_reduction("smin")  # of a vector's signed integers
greatest = _define_reduction("smax")
