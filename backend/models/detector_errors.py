"""The landmark detector's error as a function of the pose, learned from renders of our own body."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES
from .blocks import mlp

_COUNT = len(KEYPOINT_NAMES)
HIPS = [KEYPOINT["left_hip"], KEYPOINT["right_hip"]]
SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]
BLUR_SCALE = 0.05  # metres


class KeypointErrors(NamedTuple):
    """In metres: right and down in the image, and the depth of the detector's 3D estimate."""

    bias: Float[Tensor, "*batch 23 3"]
    sigma: Float[Tensor, "*batch 23 3"]
    visibility_logits: Float[Tensor, "*batch 23"]
    # `mixing` holds in the frame of the detector's crop.
    view_from_crop: Float[Tensor, "*#batch 3 3"] = torch.eye(3)


class DetectorErrors(nn.Module):
    """BlazePose full's."""

    ADDED = ("follows_trunk", "blur_gains")
    CODE = 0.0  # tells MotioNet whose keypoints it reads

    mixing: Float[Tensor, "69 69"]  # the Cholesky factor of the standardised errors' covariance
    persistence: Float[Tensor, " 2"]  # the errors' autocorrelation at lags of 1 and 10 frames
    follows_trunk: Float[Tensor, ""]  # 1 if the pose is read in the crop's frame, 0 in the view's

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.linear = nn.Linear(3 * _COUNT, 3 * _COUNT)
        self.network = mlp(3 * _COUNT, width, width, 6 * _COUNT)
        # On the logarithms of the two sigmas, and on the visibility.
        self.blur_gains = nn.Parameter(torch.zeros(_COUNT, 3))
        self.register_buffer("mixing", torch.eye(3 * _COUNT))
        self.register_buffer("persistence", torch.zeros(2))
        self.register_buffer("follows_trunk", torch.zeros(()))

    def forward(
        self,
        keypoints: Float[Tensor, "*batch 23 3"],
        blur: Float[Tensor, "*batch 23"] | None = None,
    ) -> KeypointErrors:
        """`keypoints` are the true ones, in the virtual camera's frame.

        `blur` is how many metres each moves across the picture while the shutter is open.
        """
        keypoints = keypoints - keypoints[..., HIPS, :].mean(-2, keepdim=True)
        view_from_crop = self._view_from_crop(keypoints)
        pose = 3 * (keypoints @ view_from_crop).flatten(-2)
        bias, rest = self.network(pose).unflatten(-1, (-1, 6)).chunk(2, -1)
        if blur is not None:
            rest = rest + self.blur_gains * torch.log1p(blur / BLUR_SCALE)[..., None]
        bias = (bias + self.linear(pose).unflatten(-1, (-1, 3))) @ view_from_crop.mT
        scale = keypoints.new_tensor([0.02, 0.02, 0.08])
        sigma = rest[..., [0, 0, 1]].clamp(-2, 2).exp()
        return KeypointErrors(scale * bias, scale * sigma, 3 * rest[..., 2], view_from_crop)

    def _view_from_crop(
        self, keypoints: Float[Tensor, "*batch 23 3"]
    ) -> Float[Tensor, "*batch 3 3"]:
        """The crop is rotated with the trunk, so an inverted person has an upright one's errors."""
        right, down, _ = keypoints[..., SHOULDERS, :].mean(-2).unbind(-1)
        angle = self.follows_trunk * torch.atan2(right, -down)
        cos, sin, zero = angle.cos(), angle.sin(), torch.zeros_like(angle)
        rows = [cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1]
        return torch.stack(rows, -1).unflatten(-1, (3, 3))


class HeavyDetectorErrors(DetectorErrors):
    """BlazePose heavy's. A class names its weights file."""

    CODE = 1.0
