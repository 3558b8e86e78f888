"""The arrays in a pickle, read without running anything that it names. Needs only numpy.

Every class or function in the file becomes a record of its arguments. Arrays, tensors, sparse
matrices and chumpy's wrappers are then rebuilt from those records by our own code, when asked for.
"""

import math
import pickle
import re
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np

from ...core.errors import HumorError
from ..arrays import Arrays

_MAX_DENSE_VALUES = 10**7
_MAX_TENSOR_VALUES = 10**8  # a view may claim far more than its storage holds
_DAMAGE = (
    *(pickle.UnpicklingError, EOFError, struct.error, ValueError, TypeError, LookupError),
    *(AttributeError, OverflowError, RecursionError),
)
_TORCH_MAGIC = 0x1950A86A20F9469CFC6C  # the first pickle of a file from before torch's zips
_STORAGES = {"Double": "f8", "Float": "f4", "Half": "f2", "BFloat16": "u2", "Bool": "b1"}
_STORAGES |= {"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1"}

StorageReader = Callable[[str], bytes]  # a tensor's bytes by the key of its storage


class _Record:
    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None
    entries: dict[Any, Any] | None = None  # of a defaultdict or another subclass of dict
    payload: Any = None  # what joblib writes behind an array's record

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> "_Record":
        return _Record(*arguments)  # a method that the pickle has looked up

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries = self.entries or {}
        self.entries[key] = value

    def append(self, item: Any) -> None:
        """A subclass of list holds nothing that is read."""


class _Storage:
    def __init__(self, kind: str, read: Callable[[], bytes], byte_order: str) -> None:
        self._kind, self._read, self._byte_order = kind.removesuffix("Storage"), read, byte_order

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self._byte_order + _STORAGES[self._kind])

    def values(self) -> np.ndarray:
        values = np.frombuffer(self._read(), self.dtype)
        if self._kind == "BFloat16":  # the upper half of a float
            return (values.astype(np.uint32) << 16).view(np.float32)
        return values


# The unpickler in Python, since the one in C allocates whatever a damaged index asks for.
class _Unpickler(pickle._Unpickler):
    def __init__(
        self, file: BytesIO, read: StorageReader | None = None, byte_order: str = "<"
    ) -> None:
        super().__init__(file, encoding="latin1")
        self._file, self._read_storage, self._byte_order = file, read, byte_order
        self.storages: dict[str, _Storage] = {}

    def find_class(self, module: str, name: str) -> type:
        return type("Record", (_Record,), {"name": name})

    def persistent_load(self, pid: Any) -> _Storage:
        _, kind, key = pid[:3]
        if not (read := self._read_storage):
            raise pickle.UnpicklingError(key)
        return self.storages.setdefault(
            key, _Storage(kind.name, lambda: read(key), self._byte_order)
        )

    def _build(self) -> None:
        """joblib leaves the pickle's format after each array's record, and writes its bytes."""
        pickle._Unpickler.dispatch[pickle.BUILD[0]](self)  # pyright: ignore[reportArgumentType]
        record = self.stack[-1]  # pyright: ignore[reportAttributeAccessIssue]
        if not isinstance(record, _Record) or record.name != "NumpyArrayWrapper":
            return
        dtype = record.state["dtype"]
        if dtype.state[7] & 1:  # the flag of Python objects, which get a pickle of their own
            _Unpickler(self._file).load()
            return
        if record.state.get("numpy_array_alignment_bytes") is not None:
            self._file.read(self._file.read(1)[0])
        item_size = dtype.state[5] if dtype.state[5] >= 0 else int(dtype.arguments[0][1:])
        size = _count(record.state["shape"]) * _count([item_size])
        record.payload = self._file.read(size)
        if len(record.payload) < size:
            raise EOFError

    # A bytearray would be made at its stated length before it is read, so it is read as bytes.
    dispatch = pickle._Unpickler.dispatch | {
        pickle.BYTEARRAY8[0]: pickle._Unpickler.dispatch[pickle.BINBYTES8[0]],
        pickle.BUILD[0]: _build,
    }


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Around the functions below, which raise errors of many kinds for a damaged pickle."""
    try:
        yield
    except _DAMAGE as error:
        raise HumorError(message) from error


def load_inert(data: bytes, read: StorageReader | None = None, byte_order: str = "<") -> Any:
    """Plain values and records, for `as_table` and `as_array`. `read` is for torch's zip."""
    file = BytesIO(data)
    document = _Unpickler(file, read, byte_order).load()
    return (
        _torch_stream(file) if isinstance(document, int) and document == _TORCH_MAGIC else document
    )


def arrays_in_pickle(data: bytes, keys: Collection[str]) -> Arrays:
    """Those of `keys` that the pickled dictionary holds. Errors do not name the file."""
    with refusing_damage("is damaged, or is no SMPL model. Choose the model's .pkl or .npz file."):
        return arrays_in_table(as_table(load_inert(data)), keys)


def arrays_in_table(table: dict[Any, Any], keys: Collection[str]) -> Arrays:
    """But for Python objects."""
    arrays = {key: as_array(table[key]) for key in keys if key in table}
    return {key: array for key, array in arrays.items() if array is not None}


def as_table(node: Any) -> dict[Any, Any]:
    """Empty for anything but a dictionary."""
    if isinstance(node, _Record):
        return node.entries or {}
    return node if isinstance(node, dict) else {}


def as_array(node: Any) -> np.ndarray | None:
    """None for anything but numbers or a word."""
    if isinstance(node, str | bytes):
        return np.array(node[:100])
    if isinstance(node, int | float):
        return np.array(float(node))
    if isinstance(node, list | tuple):
        return _from_list(node, _MAX_DENSE_VALUES)
    if not isinstance(node, _Record):
        return None
    # Old protocols make objects through a helper, whose first argument is their class.
    name = node.arguments[0].name if node.name == "_reconstructor" else node.name
    state, arguments = node.state, node.arguments
    if name == "_reconstruct":
        shape, dtype, fortran, data = state[-4:]
        return _from_bytes(data, dtype, shape, "F" if fortran else "C")
    if name == "_frombuffer":
        return _from_bytes(*arguments[:4])
    if name == "scalar":
        return _from_bytes(arguments[1], arguments[0], (), "C")
    if name == "NumpyArrayWrapper":
        return _from_bytes(node.payload, state["dtype"], state["shape"], state["order"])
    if name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
        return _from_storage(*arguments[:4])
    if name in ("_rebuild_parameter", "Ch"):
        return as_array(state["x"] if name == "Ch" else arguments[0])
    return _from_sparse(name[:3], state) if name[:4] in ("csc_", "csr_", "coo_") else None


def _torch_stream(file: BytesIO) -> Any:
    """The rest of torch's old format: two pickles of facts, the object, and its storages."""
    _, facts = _Unpickler(file).load(), _Unpickler(file).load()
    contents: dict[str, bytes] = {}
    reader = _Unpickler(file, contents.__getitem__, "<" if facts["little_endian"] else ">")
    document = reader.load()
    for key in _Unpickler(file).load():
        (count,) = struct.unpack("<Q", file.read(8))
        contents[key] = file.read(count * reader.storages[key].dtype.itemsize)
    return document


def _count(shape: Any) -> int:
    if len(shape) > 32 or not all(isinstance(side, int) and side >= 0 for side in shape):
        raise ValueError("no shape")
    return math.prod(shape)


def _bytes(data: Any) -> bytes:
    data = data.arguments[0] if isinstance(data, _Record) and data.arguments else data
    if isinstance(data, _Record):  # how protocol 2 spells bytes, and empty ones
        return b""
    return data.encode("latin1") if isinstance(data, str) else data


def _from_bytes(data: Any, dtype: _Record, shape: Any, order: Any) -> np.ndarray | None:
    code = dtype.state[1] + dtype.arguments[0]
    if not re.fullmatch(r"[<>|=]([fiub]\d|[US]\d\d?)", code):
        return None
    return np.frombuffer(_bytes(data), code).reshape(shape, order=order).copy()


def _from_list(items: list[Any] | tuple[Any, ...], most: int) -> np.ndarray | None:
    """A pickle can repeat one list many times in a few bytes, so the values are counted."""
    if len(items) > most:
        raise ValueError("too many values")
    parts, each = [], most // max(len(items), 1)
    for item in items:
        part = _from_list(item, each) if isinstance(item, list | tuple) else as_array(item)
        if part is None or part.size > each or (parts and part.shape != parts[0].shape):
            return None
        parts.append(part)
    return np.array(parts)


def _from_storage(storage: Any, offset: int, shape: Any, strides: Any) -> np.ndarray:
    if isinstance(storage, _Record):  # in a plain pickle, a storage is a file in the old format
        storage = load_inert(_bytes(storage.arguments[0]))
    values, _ = storage.values(), _count([offset, *strides])
    if max(_count(shape), *shape, 0) > _MAX_TENSOR_VALUES:
        raise ValueError("too many values")
    if not _count(shape):
        return np.zeros(shape)
    last = offset + sum((side - 1) * step for side, step in zip(shape, strides, strict=True))
    if last >= len(values):
        raise EOFError
    steps = [step * values.itemsize for step in strides]
    return np.lib.stride_tricks.as_strided(values[offset:], shape, steps).copy()


def _from_sparse(kind: str, state: dict[str, Any]) -> np.ndarray:
    shape = state.get("_shape") or state["shape"]
    if not 0 < _count(shape := [int(side) for side in shape]) < _MAX_DENSE_VALUES:
        raise ValueError(shape)
    values: Any = as_array(state["data"])
    if kind == "coo":
        indices: Any = [as_array(i) for i in state.get("coords") or (state["row"], state["col"])]
    else:
        starts: Any = as_array(state["indptr"])
        outer = np.searchsorted(starts, np.arange(len(values)), "right") - 1
        indices = [outer, as_array(state["indices"])][:: 1 if kind == "csr" else -1]
    return np.bincount(np.ravel_multi_index(indices, shape), values, _count(shape)).reshape(shape)
