"""Draws the sidebar and the preferences, and changes nothing."""

import bpy

from .preferences import HumorPreferences
from .reconstruct import HUMOR_PT_reconstruct
from .revise import HUMOR_PT_extend_motion, HUMOR_PT_fill_range
from .take import HUMOR_PT_doubts, HUMOR_PT_take

register, unregister = bpy.utils.register_classes_factory(
    (
        HumorPreferences,
        HUMOR_PT_reconstruct,
        HUMOR_PT_take,
        HUMOR_PT_doubts,
        HUMOR_PT_fill_range,
        HUMOR_PT_extend_motion,
    )
)
