"""Mutable records that Python and kernels share.

A kernel receives a struct as one pointer. Named tuples of arrays would be copied field by field at every call, and
numba's own structref counts references at every array access; both cost more than a small model's arithmetic.
A field is a float, an int, an array type of `fitsweep.arrays`, or another struct. Python owns all the memory.
"""

import inspect
from operator import setitem
from typing import Any, ClassVar, NamedTuple, dataclass_transform, get_args

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import lower_getattr_generic, lower_setattr_generic, models, register_model

from fitsweep.native.numba_internals import borrowed_array, register_attributes

WORD = 8


class StructType(types.Type):
    def __init__(self, struct: type["Struct"]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__qualname__}")


class Slot(NamedTuple):
    """A field's first word and numba type. An array takes a word for its data and one for each dimension."""

    word: int
    type: Any


@dataclass_transform(kw_only_default=True)
class Struct:
    slots: ClassVar[dict[str, Slot]]
    defaults: ClassVar[dict[str, Any]]
    word_count: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.slots, cls.defaults, cls.word_count = {}, {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            slot = cls.slots[name] = Slot(cls.word_count, _numba_type(annotation))
            cls.word_count += 1 + getattr(slot.type, "ndim", 0)
            if name in vars(cls):
                cls.defaults[name] = vars(cls)[name]
            setattr(cls, name, _scalar(slot) if annotation in (float, int) else _Reference(name, slot))

    def __init__(self, **fields: Any) -> None:
        memory = np.zeros(self.word_count, np.int64)
        self._ints, self._floats = memory.data, memory.view(np.float64).data
        self.address = memory.ctypes.data
        fields = self.defaults | fields
        if fields.keys() != self.slots.keys():
            raise TypeError(f"{type(self).__name__} lacks or does not know {sorted(fields.keys() ^ self.slots.keys())}")
        for name, value in fields.items():
            setattr(self, name, value)


def _scalar(slot: Slot) -> property:
    """A number that lives in the struct's memory, where kernels may change it."""
    word = slot.word
    if slot.type == types.float64:
        return property(lambda struct: struct._floats[word], lambda struct, value: setitem(struct._floats, word, value))
    return property(lambda struct: struct._ints[word], lambda struct, value: setitem(struct._ints, word, value))


class _Reference:
    """An array or an inner struct. It is read from the instance's own dictionary, which also keeps it alive."""

    def __init__(self, name: str, slot: Slot) -> None:
        self._name, self._slot = name, slot
        self._dtype = None if isinstance(slot.type, StructType) else np.dtype(slot.type.dtype.name)

    def __set__(self, struct: Struct, value: Any) -> None:
        word, kind = self._slot
        ints = struct._ints
        if self._dtype is None:
            ints[word] = value.address
        elif value.dtype == self._dtype and value.ndim == kind.ndim and value.flags.c_contiguous:
            ints[word] = value.ctypes.data
            for offset, length in enumerate(value.shape, word + 1):
                ints[offset] = length
        else:
            raise TypeError(f"{type(struct).__name__}.{self._name} must be a {kind}")
        vars(struct)[self._name] = value


def _numba_type(annotation: Any) -> Any:
    if annotation in (float, int):
        return types.float64 if annotation is float else types.int64
    if get_args(annotation):
        _, element, rank = get_args(annotation)
        return types.Array(from_dtype(np.dtype(element)), rank, "C")
    return StructType(annotation)


register_model(StructType)(models.OpaqueModel)
register_attributes(StructType, lambda owner, name: owner.struct.slots[name].type)


def _word_pointer(builder: Any, struct: Any, word: int, llvm_type: Any) -> Any:
    return builder.bitcast(builder.gep(struct, [ir.IntType(64)(word * WORD)]), llvm_type.as_pointer())


@lower_getattr_generic(StructType)
def _load_field(context: Any, builder: Any, owner: StructType, struct: Any, name: str) -> Any:
    word, kind = owner.struct.slots[name]
    if not isinstance(kind, types.Array):
        return builder.load(_word_pointer(builder, struct, word, context.get_value_type(kind)))
    integer = ir.IntType(64)
    data = builder.load(_word_pointer(builder, struct, word, context.get_data_type(kind.dtype).as_pointer()))
    shape = [builder.load(_word_pointer(builder, struct, word + 1 + axis, integer)) for axis in range(kind.ndim)]
    return borrowed_array(context, builder, kind, data, shape)


@lower_setattr_generic(StructType)
def _store_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = signature.args[0].struct.slots[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot rebind {name}; only Python owns memory")
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    builder.store(value, _word_pointer(builder, arguments[0], word, value.type))
