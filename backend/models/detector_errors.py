"""The landmark detector's error as a function of the pose, learned from renders of our own body."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES
from .blocks import mlp

_COUNT = len(KEYPOINT_NAMES)
HIPS = [KEYPOINT["left_hip"], KEYPOINT["right_hip"]]


class KeypointErrors(NamedTuple):
    """In metres: right and down in the image, and the depth of the detector's 3D estimate."""

    bias: Float[Tensor, "*batch 23 3"]
    sigma: Float[Tensor, "*batch 23 3"]
    visibility_logits: Float[Tensor, "*batch 23"]


class DetectorErrors(nn.Module):
    mixing: Float[Tensor, "69 69"]  # the Cholesky factor of the standardised errors' covariance
    persistence: Float[Tensor, " 2"]  # the errors' autocorrelation at lags of 1 and 10 frames

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.linear = nn.Linear(3 * _COUNT, 3 * _COUNT)
        self.network = mlp(3 * _COUNT, width, width, 6 * _COUNT)
        self.register_buffer("mixing", torch.eye(3 * _COUNT))
        self.register_buffer("persistence", torch.zeros(2))

    def forward(self, keypoints: Float[Tensor, "*batch 23 3"]) -> KeypointErrors:
        """`keypoints` are the true ones, in the virtual camera's frame."""
        pose = 3 * (keypoints - keypoints[..., HIPS, :].mean(-2, keepdim=True)).flatten(-2)
        bias, sigma, visibility = self.network(pose).unflatten(-1, (-1, 6)).split([3, 2, 1], -1)
        bias = bias + self.linear(pose).unflatten(-1, (-1, 3))
        scale = keypoints.new_tensor([0.02, 0.02, 0.08])
        sigma = sigma[..., [0, 0, 1]].clamp(-2, 2).exp()
        return KeypointErrors(scale * bias, scale * sigma, 3 * visibility[..., 0])
