from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from ...backend.core.errors import HumorError
from ...backend.formats.npz import read_take, write_take
from ...backend.formats.smpl.amass import write_amass
from .. import session
from ..job import Job
from ..preferences import absolute_path
from ..scene.build import build_take
from ..scene.editable import readable_take
from ..scene.played import played_take
from ..scene.space import armature_from_take, world_from_take
from .paths import existing_path


def start_smpl_body(armature: bpy.types.Object | None, model: str | Path) -> Job[bpy.types.Object]:
    """A copy of the take with the body of an SMPL model file. The job's result is its armature."""
    model, original = existing_path(model), readable_take(armature)
    take, name, matrix = played_take(original), original.name, world_from_take(original)

    def arguments(output: Path) -> dict[str, Any]:
        write_take(take, source := output.with_name("given.npz"))
        return {"source": str(source), "output": str(output), "model": str(model)}

    def build(output: Path) -> bpy.types.Object:
        # The original has the camera and the footage already.
        fitted = replace(read_take(output), camera=None)
        copy = build_take(fitted, f"{name} SMPL", fit_scene=False)
        copy.matrix_world = Matrix((matrix @ np.linalg.inv(armature_from_take(copy))).tolist())
        return copy

    return session.start_job("smpl_body", arguments, build)


def export_smpl(armature: bpy.types.Object | None, filepath: str | Path) -> Path:
    """Write the motion that the take plays now as AMASS-style poses. Needs no set-up."""
    if not str(filepath).lower().endswith(".npz"):
        raise HumorError(f"{filepath or 'No file is given'}: end the name in .npz.")
    write_amass(played_take(armature), path := absolute_path(filepath))
    return path
