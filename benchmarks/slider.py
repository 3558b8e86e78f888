"""One step of the Shape and Detail sliders on a 10-second take. Needs the extension installed:

blender -b -P benchmarks/slider.py [-- TAKE.npz]

A step is all that Blender's process does until the new body can be drawn: the bones, the mesh, the
keys, and evaluating the scene. Without a file, the take is made up and has all 52 joints moving,
which is the most keys that a take can have. The times are the processor's, so other work on the
machine does not count. For scale, the same run times one frame of playback, and building the take.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import bpy
import numpy as np

EXTENSION = "bl_ext.user_default.humor_blender"
SECONDS, RATE, STEPS = 10, 30, 20


def module(name: str) -> Any:
    return import_module(f"{EXTENSION}.{name}")


def ten_seconds(paths: list[str]) -> Any:
    times = np.arange(SECONDS * RATE + 1) / RATE
    if paths:
        take = module("backend.formats.npz").read_take(Path(paths[0]))
        return replace(take.resampled(take.times[0] + times % np.ptp(take.times)), times=times)
    shapes = module("backend.body.shape")
    rest = shapes.rest_joints(shapes.Shape())
    waves = np.sin(3 * times[:, None, None] + np.random.default_rng(0).uniform(0, 7, (52, 3)))
    return module("backend.take").Take(
        times=times,
        rotations=module("backend.body.rotations").rotvec_to_matrix(0.2 * waves),
        root=rest[0] + 0.05 * waves[:, 0],
        contacts=(waves[:, :8, 0] > 0).astype(float),
        rest_joints=rest,
        shape=shapes.Shape(),
    )


def report(name: str, step: Callable[[int], Any], steps: int = STEPS) -> None:
    spent = []
    for number in range(steps):
        began = time.process_time()
        step(number)
        bpy.context.view_layer.update()
        spent.append(1000 * (time.process_time() - began))
    assert not module("humor_blender.session").last_error
    print(f"{name:18} {np.median(spent):6.1f} ms (slowest {max(spent):.1f})")


def give_coarse_motion(armature: Any) -> None:
    """A blur stands in for the backend's, which the step's time does not depend on."""
    blur = module("backend.body.easing").blur_rotations
    solvers = module("backend.layers.stack").Solvers(
        lambda take: replace(take, rotations=blur(take.rotations, 3)), None, None
    )
    layers = module("humor_blender.scene.stored_take").stored_layers(armature)
    module("humor_blender.scene.showing").show(
        armature, layers.changed(detail=0.99).completed(solvers)
    )


def main() -> None:
    bpy.ops.preferences.addon_enable(module=EXTENSION)
    take = ten_seconds(sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else [])
    scene, build = bpy.context.scene, module("humor_blender.scene.build").build_take
    scene.render.fps = RATE
    print(f"Blender {bpy.app.version_string}, {len(take.times)} frames, median of {STEPS} steps")
    armature = build(take, "take")
    sliders = armature.data.humor_sliders
    report("frame of playback", lambda number: scene.frame_set(2 + number))
    report("Height", lambda number: setattr(sliders, "height", 1.3 + number / 51))
    report("Weight", lambda number: setattr(sliders, "weight", 0.52 + number / 51))
    # As the first step after a refit does, which has the refit's turns to take out.
    reshape = partial(module("humor_blender.api.shape").reshape, armature, overwrite=True)
    report("with all keys anew", lambda number: reshape(wait=False, age=0.3 + number / 51))
    reshape("original")
    give_coarse_motion(armature)
    report("Detail", lambda number: setattr(sliders, "detail", number / STEPS))
    report("building anew", lambda _: build(take, "take"), 3)


if __name__ == "__main__":
    main()
