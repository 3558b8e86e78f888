"""The second job: a take and a body in, the same performance on that body out."""

import numpy as np
from jaxtyping import Float

from ..body.foot_lock import lock_feet
from ..body.shape import Shape
from ..progress import Progress, silent
from ..take import Take
from .rescale import copied


def retarget(
    take: Take,
    shape: Shape,
    *,
    joints: Float[np.ndarray, "52 3"] | None = None,
    method: str = "humos",
    device: str | None = None,
    progress: Progress = silent,
) -> Take:
    moved = copied(take, shape, joints)
    return moved if method == "copy" else lock_feet(moved)
