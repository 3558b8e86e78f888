"""The Detail slider: from a take's coarse motion to its full one."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..body.ik import inverse, part_of
from ..body.skeleton import BODY_JOINTS
from ..core.errors import HumorError
from ..motion.foot_lock import lock_feet

if TYPE_CHECKING:
    from jaxtyping import Float

    from ..take import Take


def with_detail(take: Take, coarse: Take, detail: float) -> Take:
    """`coarse` at 0, `take` itself at 1, and the feet locked. Both have the same frames."""
    check_detail(detail)
    if len(coarse.times) != len(take.times):
        raise HumorError("The coarse motion belongs to another take. Work it out again.")
    if detail == 1:
        return take
    return blended(take, coarse, np.full(len(take.times), 1.0 - detail)).visit_by_visit(lock_feet)


def check_detail(detail: float) -> None:
    if not 0 <= detail <= 1:
        raise HumorError(f"The detail is {detail:g}. Give one from 0 to 1.")


def blended(take: Take, other: Take, share: Float[np.ndarray, " T"]) -> Take:
    """The take with each frame's body moved a share of the way to the other's. Fingers stay."""
    rotations = take.rotations.copy()
    own, others = rotations[:, :BODY_JOINTS], other.rotations[:, :BODY_JOINTS]
    rotations[:, :BODY_JOINTS] = own @ part_of(inverse(own) @ others, share[:, None])
    root = take.root + share[:, None] * (other.root - take.root)
    return replace(take, rotations=rotations, root=root)
