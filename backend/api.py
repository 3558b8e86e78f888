"""The wheel's Python API, as docs/python.md describes it."""

from .body.shape import Shape
from .cleanup.clean import clean
from .core.errors import Cancelled, HumorError
from .core.options import Options
from .formats.motions import read_motion, write_motion
from .generate.job import extend, fill, generate
from .motion.metrics import measure
from .reconstruct.job import reconstruct, reconstruct_all
from .render.preview import write_preview
from .retarget.job import retarget
from .take import Take

__all__ = [
    "Cancelled", "HumorError", "Options", "Shape", "Take", "clean", "extend", "fill", "generate",
    "measure", "read_motion", "reconstruct", "reconstruct_all", "retarget", "write_motion",
    "write_preview",
]  # fmt: skip
