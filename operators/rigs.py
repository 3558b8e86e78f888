from typing import Any

import bpy
from bpy.props import StringProperty

from ..humor_blender.api import HumorError
from ..humor_blender.api import rigs as api
from ..humor_blender.job import Job
from ..humor_blender.rigs.record import action_notes
from ..humor_blender.settings.rigs import (
    armature_of,
    chosen_source,
    refit_property,
    rig_settings,
    root_motion_property,
)
from .base import JobOperator, Status, attempt


def named_armature(name: str, default: bpy.types.Object | None, role: str) -> bpy.types.Object:
    """A character's mesh stands for its armature."""
    if not name:
        if not default:
            raise HumorError(f"No {role} is chosen. Choose an armature.")
        return default
    # A library override has the name of its linked original, and both may be in the scene.
    found = bpy.data.objects.get((name, None)) or bpy.data.objects.get(name)  # pyright: ignore
    if not found:
        raise HumorError(f"{name}: is no object in this file. Check the {role}'s name.")
    return armature_of(found) or found


class HUMOR_OT_apply_to_rig(JobOperator):
    """Put the motion on the rig as a new action, refitted to its proportions, with feet locked"""

    bl_idname = "humor.apply_to_rig"
    bl_label = "Apply to rig"
    bl_options = {"UNDO"}

    source: StringProperty(name="Motion", options={"SKIP_SAVE"})
    target: StringProperty(name="Rig", options={"SKIP_SAVE"})
    root_motion: root_motion_property()
    refit: refit_property()

    def start_job(self) -> Job[Any]:
        return api.start_apply_to_rig(*self._armatures(), root_motion=self.root_motion)

    def execute(self, context: bpy.types.Context) -> Status:
        if self.clicked and self.refit and api.can_refit():
            return self.run(context)
        return attempt(self, self._apply)

    def _apply(self) -> None:
        rig = api.apply_to_rig(*self._armatures(), root_motion=self.root_motion, refit=self.refit)
        for note in action_notes(rig):
            self.report({"WARNING"}, note)

    def _armatures(self) -> tuple[bpy.types.Object, bpy.types.Object]:
        context = bpy.context
        source = named_armature(self.source, chosen_source(context), "motion")
        settings = rig_settings(context.scene)
        target = named_armature(self.target, settings.target, "rig")
        if self.clicked:
            # The rig is about to be the active object, and a second click means the same motion.
            settings.source = source
        return source, target
