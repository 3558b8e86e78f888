"""The arrays in a pickle, read without running anything that it names.

Every class or function in the file becomes a record of its arguments. Arrays, sparse matrices and
chumpy's wrappers are then rebuilt from those records by our own code.
"""

import pickle
import re
import struct
from collections.abc import Collection
from io import BytesIO
from typing import Any

import numpy as np
from scipy import sparse

from ...core.errors import HumorError
from ..arrays import Arrays

_MAX_DENSE_VALUES = 10**7
_DAMAGE = (
    *(pickle.UnpicklingError, EOFError, struct.error, ValueError, TypeError, LookupError),
    *(AttributeError, OverflowError, RecursionError),
)


class _Record:
    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


# The unpickler in Python, since the one in C allocates whatever a damaged index asks for.
class _Unpickler(pickle._Unpickler):
    # A bytearray would be made at its stated length before it is read, so it is read as bytes.
    dispatch = pickle._Unpickler.dispatch | {
        pickle.BYTEARRAY8[0]: pickle._Unpickler.dispatch[pickle.BINBYTES8[0]]
    }

    def find_class(self, module: str, name: str) -> type:
        return type("Record", (_Record,), {"name": name})


def arrays_in_pickle(data: bytes, keys: Collection[str]) -> Arrays:
    """Those of `keys` that the pickled dictionary holds. Errors do not name the file."""
    try:
        table = _Unpickler(BytesIO(data), encoding="latin1").load()
        return {key: _array(table[key]) for key in keys if key in table}
    except _DAMAGE as error:
        raise HumorError(
            "is damaged, or is no SMPL model. Choose the model's .pkl or .npz file."
        ) from error


def _array(record: _Record) -> np.ndarray:
    # Old protocols make objects through a helper, whose first argument is their class.
    name = record.arguments[0].name if record.name == "_reconstructor" else record.name
    state = record.state
    if name == "_reconstruct":
        shape, dtype, fortran, data = state[-4:]
        return _from_bytes(data, dtype, shape, "F" if fortran else "C")
    if name == "_frombuffer":
        return _from_bytes(*record.arguments[:4])
    if name == "Ch":
        return _array(state["x"])
    if name[:4] not in ("csc_", "csr_", "coo_"):
        raise TypeError(name)
    shape = state.get("_shape") or state["shape"]
    if not 0 < int(shape[0]) * int(shape[1]) < _MAX_DENSE_VALUES:
        raise ValueError(shape)
    values = _array(state["data"])
    if name.startswith("coo"):
        indices = state.get("coords") or (state["row"], state["col"])
        return sparse.coo_array((values, tuple(map(_array, indices))), shape).toarray()
    kind = sparse.csc_array if name.startswith("csc") else sparse.csr_array
    matrix = kind((values, _array(state["indices"]), _array(state["indptr"])), shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _from_bytes(data: Any, dtype: _Record, shape: tuple[int, ...], order: Any) -> np.ndarray:
    code = dtype.state[1] + dtype.arguments[0]
    if not re.fullmatch(r"[<>|=][fiub]\d", code):
        raise TypeError(code)
    data = data.arguments[0] if isinstance(data, _Record) else data  # how protocol 2 spells bytes
    data = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(data, code).reshape(shape, order=order).copy()
