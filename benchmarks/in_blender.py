"""What the benchmarks share that run inside Blender, with the extension installed."""

import sys
from importlib import import_module
from typing import Any

import bpy
import numpy as np

EXTENSION = "bl_ext.user_default.humor_blender"
RATE = 30


def start() -> list[str]:
    """Enables the extension, and gives the arguments that follow `--`."""
    bpy.ops.preferences.addon_enable(module=EXTENSION)
    bpy.context.scene.render.fps = RATE
    return sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else []


def module(name: str) -> Any:
    return import_module(f"{EXTENSION}.{name}")


def restless_take(frames: int) -> Any:
    """All 52 joints move, which makes the most keys that a take can have."""
    shapes, times = module("backend.body.shape"), np.arange(frames) / RATE
    rest = shapes.rest_joints(shapes.Shape())
    waves = np.sin(3 * times[:, None, None] + np.random.default_rng(0).uniform(0, 7, (52, 3)))
    return module("backend.take").Take(
        times=times,
        rotations=module("backend.core.rotations").rotvec_to_matrix(0.2 * waves),
        root=rest[0] + 0.05 * waves[:, 0],
        contacts=(waves[:, :8, 0] > 0).astype(float),
        rest_joints=rest,
        shape=shapes.Shape(),
    )
