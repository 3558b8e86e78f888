"""Forward kinematics for thousands of frames at once.

With the frames last in memory, every product of 3 by 3 matrices is a few vectorised operations.
That is several times as fast as body.kinematics, gradients included.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import BODY_JOINTS, PARENTS


def pelvis_relative_kinematics(
    rotations: Float[Tensor, "B T 22 3 3"], rest_joints: Float[Tensor, "B 1 52 3"]
) -> tuple[Float[Tensor, "B T 22 3"], list[Float[Tensor, "3 3 B T"]]]:
    """Positions from the pelvis, and each joint's world rotation."""
    local = rotations.permute(2, 3, 4, 0, 1).contiguous().unbind()
    parents = [0, *PARENTS[1:BODY_JOINTS]]
    offsets = (rest_joints[:, :, :BODY_JOINTS] - rest_joints[:, :, parents]).permute(2, 3, 0, 1)
    world, positions = [local[0]], [torch.zeros_like(local[0][0])]
    for parent, rotation, offset in list(zip(parents, local, offsets, strict=True))[1:]:
        positions.append(positions[parent] + (world[parent] * offset).sum(1))
        world.append((world[parent][:, :, None] * rotation).sum(1))
    return torch.stack(positions).permute(2, 3, 0, 1), world
