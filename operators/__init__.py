"""One user action each: an operator checks its input, calls humor_blender and reports."""

import bpy

from .cancel import HUMOR_OT_cancel
from .go_to_doubt import HUMOR_OT_go_to_doubt
from .import_take import HUMOR_OT_import_take
from .reconstruct import HUMOR_OT_reconstruct
from .revise import HUMOR_OT_extend_motion, HUMOR_OT_fill_range
from .set_up import HUMOR_OT_set_up
from .view_take import HUMOR_OT_view_take

register, unregister = bpy.utils.register_classes_factory(
    (
        HUMOR_OT_cancel,
        HUMOR_OT_extend_motion,
        HUMOR_OT_fill_range,
        HUMOR_OT_go_to_doubt,
        HUMOR_OT_import_take,
        HUMOR_OT_reconstruct,
        HUMOR_OT_set_up,
        HUMOR_OT_view_take,
    )
)
