import bpy

from ...backend.motion.metrics import METRICS, Quality, measure
from ..scene.played import played_take

__all__ = ["METRICS", "measure_quality"]


def measure_quality(armature: bpy.types.Object | None) -> Quality:
    """The metrics of `humor report` for the take as it now plays. Needs no set-up."""
    return measure(played_take(armature))
