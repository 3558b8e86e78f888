from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty

from ..humor_blender.api import HumorError
from ..humor_blender.api import rigs as api
from ..humor_blender.rigs.maps import SUFFIX, fill_rows, presets_folder, rows_of
from ..humor_blender.settings.properties import PATH_OPTIONS
from ..humor_blender.settings.rigs import mapped_armature
from .base import Status, attempt
from .rigs import named_armature


class _MapOperator(bpy.types.Operator):
    armature: StringProperty(name="Armature", options={"SKIP_SAVE", "HIDDEN"})

    def chosen(self) -> bpy.types.Object:
        return named_armature(self.armature, mapped_armature(bpy.context), "rig")


class _PresetOperator(_MapOperator):
    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    filter_glob: StringProperty(default=f"*{SUFFIX}", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if self.filepath:
            return self.execute(context)
        rig = mapped_armature(context)
        name = bpy.path.clean_name(rig.name) if rig else ""
        self.filepath = str(presets_folder(create=True) / f"{name}{SUFFIX}")
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}


class HUMOR_OT_find_bones(_MapOperator):
    """Map the bones automatically, in place of the list as it is"""

    bl_idname = "humor.find_bones"
    bl_label = "Find bones"
    bl_options = {"UNDO"}

    def execute(self, context: bpy.types.Context) -> Status:
        return attempt(self, self._find)

    def _find(self) -> None:
        armature = self.chosen()
        try:
            api.set_bone_map(armature, None)
        except HumorError:
            # Empty rows, for the user to fill in what the mapper could not.
            if self.options.is_invoke and not armature.library and not rows_of(armature):
                fill_rows(armature, {}, {})
            raise
        if doubtful := [row.name for row in rows_of(armature) if row.doubt]:
            self.report({"WARNING"}, f"Doubtful in the bone map: {', '.join(doubtful)}")


class HUMOR_OT_save_bone_map(_PresetOperator):
    """Save the bone map as a preset, for other rigs with these bones"""

    bl_idname = "humor.save_bone_map"
    bl_label = "Save preset"

    check_existing: BoolProperty(default=True, options={"HIDDEN"})

    def execute(self, context: bpy.types.Context) -> Status:
        path = self.filepath + (SUFFIX if self.filepath and not Path(self.filepath).suffix else "")
        return attempt(self, lambda: api.save_bone_map(self.chosen(), path))


class HUMOR_OT_load_bone_map(_PresetOperator):
    """Use a bone map that has been saved as a preset"""

    bl_idname = "humor.load_bone_map"
    bl_label = "Load preset"
    bl_options = {"UNDO"}

    def execute(self, context: bpy.types.Context) -> Status:
        return attempt(self, self._load)

    def _load(self) -> None:
        if lacking := api.load_bone_map(self.chosen(), self.filepath):
            self.report({"WARNING"}, f"Left out the bones that it lacks: {', '.join(lacking)}")
