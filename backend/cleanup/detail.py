"""The Detail slider: from a take's coarse motion to its full one."""

import numpy as np

from ..body.skeleton import BODY_JOINTS
from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.rotations import inverse
from ..motion.delta import apply_delta
from ..motion.foot_lock import lock_feet
from ..take import Take


def with_detail(take: Take, coarse: Take, detail: float) -> Take:
    """`coarse` at 0, `take` itself at 1, and the feet locked. Both have the same frames."""
    check_detail(detail)
    if len(coarse.times) != len(take.times):
        raise HumorError("The coarse motion belongs to another take. Work it out again.")
    if detail == 1:
        return take
    return blended(take, coarse, np.full(len(take.times), 1.0 - detail)).per_segment(lock_feet)


def check_detail(detail: float) -> None:
    if not 0 <= detail <= 1:
        raise HumorError(f"The detail is {detail:g}. Give one from 0 to 1.")


def blended(take: Take, other: Take, weight: Float[np.ndarray, " T"]) -> Take:
    """The take with each frame's body interpolated towards the other's. Fingers stay."""
    rotations = inverse(take.rotations[:, :BODY_JOINTS]) @ other.rotations[:, :BODY_JOINTS]
    return apply_delta(take, rotations, other.root - take.root, weight)
