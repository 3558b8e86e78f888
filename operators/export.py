from pathlib import Path

import bpy
from bpy.props import BoolProperty, EnumProperty, StringProperty

from ..humor_blender.api import rigs as api
from ..humor_blender.settings.properties import PATH_OPTIONS
from ..humor_blender.settings.rigs import armature_of
from .base import Status, attempt
from .rigs import named_armature

_SUFFIXES = {"FBX": (".fbx",), "GLTF": (".glb", ".gltf"), "BVH": (".bvh",)}


class HUMOR_OT_export(bpy.types.Operator):
    """Save the armature with the motion that it plays now, through Blender's exporter"""

    bl_idname = "humor.export"
    bl_label = "Export"

    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    armature: StringProperty(name="Armature", options={"SKIP_SAVE", "HIDDEN"})
    format: EnumProperty(
        name="Format",
        description="For a file name without a format's suffix",
        items=(("FBX", "FBX", ""), ("GLTF", "glTF", ""), ("BVH", "BVH", "")),
        options={"HIDDEN"},
    )
    meshes: BoolProperty(
        name="With meshes", description="Include the visible meshes that it moves", default=True
    )
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    filter_glob: StringProperty(default="*.fbx;*.glb;*.gltf;*.bvh", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        chosen = armature_of(context.active_object)
        if self.filepath or not chosen:
            return self.execute(context)
        action = chosen.animation_data and chosen.animation_data.action
        self.filepath = bpy.path.clean_name((action or chosen).name) + _SUFFIXES[self.format][0]
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: bpy.types.Context) -> None:
        if self.format != "BVH":
            self.layout.prop(self, "meshes")

    def check(self, context: bpy.types.Context) -> bool:
        """The file browser completes the name, so that it can warn of overwriting."""
        known = (suffix for suffixes in _SUFFIXES.values() for suffix in suffixes)
        if not Path(self.filepath).name or self.filepath.lower().endswith(tuple(known)):
            return False
        self.filepath += _SUFFIXES[self.format][0]
        return True

    def execute(self, context: bpy.types.Context) -> Status:
        return attempt(self, lambda: self._export(context))

    def _export(self, context: bpy.types.Context) -> None:
        chosen = named_armature(self.armature, armature_of(context.active_object), "armature")
        if not Path(self.filepath).suffix:
            self.check(context)
        self.report({"INFO"}, f"Saved {api.export(chosen, self.filepath, meshes=self.meshes)}")
        for note in api.made_up_for(chosen):
            self.report({"WARNING"}, note)
