"""Keypoint residuals, as a small rotation of each bone and a translation of the pelvis."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points
from ..body.proportions import ancestors
from ..body.skeleton import BODY_JOINTS, JOINT_NAMES, KEYPOINT_NAMES, PARENTS
from ..core.rotations import rotate
from .virtual_camera import KeypointWindow, centre_ray, look_along, project_to_view

SLOW_FRAMES = 8.0  # a residual that lasts longer is mostly the detector's bias
CAUCHY_SCALE = 0.06  # metres
_DEPTH_WEIGHTS = (0.0, 0.08, 1.0)  # for each DepthSource
_FACE, _TRUNK = ("nose", "eye", "ear"), ("hip", "shoulder")
# The keypoints that constrain each bone's rotation: those of its own side, if it has one.
_OBSERVED_BY = {"pelvis": ("hip",), "spine1": _TRUNK, "spine2": _TRUNK, "spine3": ("shoulder",)}
_OBSERVED_BY |= {"neck": (*_FACE, "shoulder"), "head": _FACE, "collar": _TRUNK}
_OBSERVED_BY |= {"hip": ("hip", "knee"), "knee": ("knee", "ankle"), "elbow": ("elbow", "wrist")}
_OBSERVED_BY |= {"ankle": ("ankle", "toe", "heel"), "shoulder": ("shoulder", "elbow")}
_OBSERVES = torch.tensor(
    [
        [k.startswith(side) and k.endswith(_OBSERVED_BY.get(part, ())) for k in KEYPOINT_NAMES]
        for side, _, part in (joint.rpartition("_") for joint in JOINT_NAMES[:BODY_JOINTS])
    ]
).float()


class BoneWindow(NamedTuple):
    """Windows of motion with each bone's rotation in the camera's frame, not its parent's."""

    rotations: Float[Tensor, "B T 22 3 3"]
    trajectory: Float[Tensor, "B T 3"]  # the pelvis's, from any origin

    def joints(self, rest_joints: Float[Tensor, "B 1 52 3"]) -> Float[Tensor, "B T 22 3"]:
        """Relative to the pelvis."""
        parents = [0, *PARENTS[1:BODY_JOINTS]]
        offsets = rest_joints[:, :, :BODY_JOINTS] - rest_joints[:, :, parents]
        chains = offsets.new_tensor(ancestors()[:BODY_JOINTS, :BODY_JOINTS])
        return chains @ rotate(self.rotations[:, :, parents], offsets)


class BoneResiduals(NamedTuple):
    """Rotation vectors and metres, in the camera's frame."""

    fast_rotations: Float[Tensor, "B T 22 3"]
    slow_rotations: Float[Tensor, "B T 22 3"]
    fast_translation: Float[Tensor, "B T 3"]
    jitter: Float[Tensor, "B T 23"]  # each keypoint's, from one frame to the next
    view_direction: Float[Tensor, "B T 3"]  # the direction in which the camera sees the person


@torch.no_grad()
def bone_residuals(
    bones: BoneWindow, rest_joints: Float[Tensor, "B 1 52 3"], keypoints: KeypointWindow
) -> BoneResiduals:
    weights, view = keypoints.confidence[..., None], look_along(centre_ray(keypoints))
    offsets = keypoint_offsets(rest_joints)
    points = attached_points(bones.joints(rest_joints), bones.rotations, KEYPOINT_JOINTS, offsets)
    rays = project_to_view(view, keypoints.rays).clamp(-3, 3)
    residuals, root = _view_residuals(points @ view, rays, keypoints)
    slow = _weighted_smooth(residuals, weights, SLOW_FRAMES)
    fast = (residuals - slow) * (weights > 0)
    fast = fast / (1 + fast.square().sum(-1, keepdim=True) / CAUCHY_SCALE**2)
    shift = rotate(view, root) - bones.trajectory
    shift = shift - _weighted_smooth(shift, weights.mean(2), SLOW_FRAMES / 2)
    shift = rotate(view[..., :2], rotate(view.mT[..., :2, :], shift)) * (weights.sum(2) > 0)
    return BoneResiduals(
        fast_rotations=_bone_rotations(points, fast @ view.mT, weights),
        slow_rotations=_bone_rotations(points, slow.clamp(-0.2, 0.2) @ view.mT, weights),
        fast_translation=shift / (1 + shift.square().sum(-1, keepdim=True) / CAUCHY_SCALE**2),
        jitter=(fast - gaussian_smooth(fast, 1.0)).norm(dim=-1),
        view_direction=view[..., 2],
    )


def gaussian_smooth(values: Float[Tensor, "B T *rest"], frames: float) -> Tensor:
    time = torch.arange(values.shape[1], device=values.device, dtype=values.dtype)
    distance = (time[:, None] - time).abs() / frames
    # Cut off, since subnormal numbers are slow.
    kernel = torch.exp(-0.5 * distance.clamp_max(4).square()) * (distance < 4)
    return (kernel / kernel.sum(1, keepdim=True) @ values.flatten(2)).view(values.shape)


def _view_residuals(
    points: Float[Tensor, "B T 23 3"], rays: Float[Tensor, "B T 23 2"], keypoints: KeypointWindow
) -> tuple[Float[Tensor, "B T 23 3"], Float[Tensor, "B T 3"]]:
    """In the virtual camera: each point's offset to its keypoint, and the pelvis's position."""
    weights, mean = keypoints.confidence[..., None], keypoints.mean

    def extent(values: Tensor) -> Tensor:
        squares = (weights * (values - mean(values)).square()).sum((2, 3), True)
        return gaussian_smooth(squares, SLOW_FRAMES).clamp_min(1e-10).sqrt()

    distance = (extent(points[..., :2]) / extent(rays)).clamp(0.5, 200)
    lateral = rays * (distance + points[..., 2:] - mean(points[..., 2:])) - points[..., :2]
    depth_weight = points.new_tensor(_DEPTH_WEIGHTS)[keypoints.depth_source, None, None, None]
    depth = depth_weight * (keypoints.depths[..., None] - points[..., 2:])
    residuals = torch.cat([lateral, depth], -1)
    return residuals - mean(residuals), torch.cat([mean(lateral), distance], -1)[:, :, 0]


def _weighted_smooth(values: Tensor, weights: Tensor, frames: float) -> Tensor:
    total = gaussian_smooth(weights, frames).clamp_min(1e-4)
    return gaussian_smooth(weights * values, frames) / total


def _bone_rotations(
    points: Float[Tensor, "B T 23 3"],
    offsets: Float[Tensor, "B T 23 3"],
    weights: Float[Tensor, "B T 23 1"],
) -> Float[Tensor, "B T 22 3"]:
    """The small rotation of each bone that best moves its points by these offsets."""
    squares, torques = points.square().sum(-1, keepdim=True), torch.linalg.cross(points, offsets)
    parts = torch.cat([torch.ones_like(weights), squares, points, offsets, torques], -1)
    sums = _OBSERVES.to(points) @ (weights * parts)
    count, squares, centroid, offset, torque = sums.split([1, 1, 3, 3, 3], -1)
    centroid = centroid / count.clamp_min(1e-6)
    inertia = squares - count * centroid.square().sum(-1, keepdim=True)
    return (torque - torch.linalg.cross(centroid, offset)) / (inertia.clamp_min(0) + 0.015)
