"""What scripts call, and the operators too. docs/scripting.md describes it.

A function raises HumorError and changes nothing, or succeeds. One that needs the backend returns
a Job at once: `.finish()` waits for it and gives its result.
"""

from ...backend.errors import Cancelled, HumorError
from ..scene.doubt import doubtful_stretches
from ..scene.revision import EditedKeys
from ..scene.stored_take import stored_take
from .reconstruct import import_take, start_reconstruct
from .revise import start_extend_motion, start_fill_range
from .set_up import is_set_up, start_set_up

__all__ = [
    "Cancelled",
    "EditedKeys",
    "HumorError",
    "doubtful_stretches",
    "import_take",
    "is_set_up",
    "start_extend_motion",
    "start_fill_range",
    "start_reconstruct",
    "start_set_up",
    "stored_take",
]
