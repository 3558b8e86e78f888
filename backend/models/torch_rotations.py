"""The exponential map of SO(3) and its inverse, as in core/rotations.py but differentiable.

RoMa has both, and serves training. Importing it loads torch's compiler, which takes as long as
torch itself, and its maps take several times the operations.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from ..core.rotations import QUATERNION_PRODUCTS


def rotvec_to_matrix(rotvecs: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 3 3"]:
    angle = _length(rotvecs)
    quaternions = torch.cat([rotvecs * ((angle / 2).sin() / angle), (angle / 2).cos()], -1)
    products = (quaternions[..., None] * quaternions[..., None, :]).flatten(-2)
    return (products @ rotvecs.new_tensor(QUATERNION_PRODUCTS)).unflatten(-1, (3, 3))


def matrix_to_rotvec(matrices: Float[Tensor, "*batch 3 3"]) -> Float[Tensor, "*batch 3"]:
    rows = (matrices.flatten(-2) @ matrices.new_tensor(QUATERNION_PRODUCTS).T).unflatten(-1, (4, 4))
    rows = rows + torch.eye(4, dtype=rows.dtype, device=rows.device)
    # Row k is the quaternion times its own k-th part: the largest part gives the most digits.
    best = rows.diagonal(0, -2, -1).argmax(-1)
    vector, real = rows.take_along_dim(best[..., None, None], -2)[..., 0, :].split(3, -1)
    sine, sign = _length(vector), torch.where(real < 0, -1, 1)
    return vector * (2 * sign * torch.atan2(sine, real * sign) / sine)


def _length(vectors: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 1"]:
    """Never quite zero, where it has no gradient."""
    return (vectors.square().sum(-1, keepdim=True) + 1e-14).sqrt()
