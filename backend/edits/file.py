"""Layers on their way between Blender and the worker."""

from pathlib import Path

import numpy as np

from ..core.atomic import atomic_write
from .packing import pack, unpack
from .stack import Layers


def write_layers(layers: Layers, path: Path) -> None:
    parts = {name: stage.data for name, stage in layers.stages.items()}
    parts |= {"original": layers.original, "json": layers.to_json().encode()}
    with atomic_write(path) as temporary:
        temporary.write_bytes(pack({k: np.frombuffer(v, np.uint8) for k, v in parts.items()}))


def read_layers(path: Path) -> Layers:
    parts = {name: array.tobytes() for name, array in unpack(path.read_bytes()).items()}
    return Layers.from_json(parts["json"].decode(), parts["original"], parts.__getitem__)
