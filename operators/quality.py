import bpy

from ..humor_blender.api.quality import measure_quality
from ..humor_blender.readings import note_quality
from ..humor_blender.scene.editable import chosen_take
from .base import InstantOperator


class HUMOR_OT_measure_quality(InstantOperator):
    """Measure how physically plausible the take is, as it now plays"""

    bl_idname = "humor.measure_quality"
    bl_label = "Measure"
    bl_options = {"INTERNAL"}

    def act(self, chosen: bpy.types.Object | None) -> None:
        note_quality(chosen_take(chosen), measure_quality(chosen))
