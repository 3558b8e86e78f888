"""How each bone would have to turn, and the pelvis to shift, to meet the keypoints."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points, rotate
from ..body.proportions import ancestors
from ..body.skeleton import BODY_JOINTS, JOINT_NAMES, KEYPOINT_NAMES, PARENTS
from .virtual_camera import Sighting, aim, followed_ray, seen_from

SLOW_FRAMES = 8.0  # a misfit that lasts longer is mostly the detector's bias
OUTLIER = 0.06  # metres
_DEPTH_TRUST = (0.0, 0.08, 1.0)  # for each of Depths
_FACE, _TRUNK = ("nose", "eye", "ear"), ("hip", "shoulder")
# The keypoints that show each bone's turn: those of its own side, if it has one.
_SHOWN_BY = {"pelvis": ("hip",), "spine1": _TRUNK, "spine2": _TRUNK, "spine3": ("shoulder",)}
_SHOWN_BY |= {"neck": (*_FACE, "shoulder"), "head": _FACE, "collar": _TRUNK}
_SHOWN_BY |= {"hip": ("hip", "knee"), "knee": ("knee", "ankle"), "ankle": ("ankle", "toe", "heel")}
_SHOWN_BY |= {"shoulder": ("shoulder", "elbow"), "elbow": ("elbow", "wrist")}
_SHOWS = torch.tensor(
    [
        [
            name.startswith(side) and name.endswith(_SHOWN_BY.get(part, ()))
            for name in KEYPOINT_NAMES
        ]
        for side, _, part in (joint.rpartition("_") for joint in JOINT_NAMES[:BODY_JOINTS])
    ]
).float()


class Bones(NamedTuple):
    """Windows of motion with each bone turned in the camera's frame, so that none moves another."""

    turns: Float[Tensor, "B T 22 3 3"]
    path: Float[Tensor, "B T 3"]  # the pelvis's, from any origin

    def joints(self, rest_joints: Float[Tensor, "B 1 52 3"]) -> Float[Tensor, "B T 22 3"]:
        """From the pelvis."""
        parents = [0, *PARENTS[1:BODY_JOINTS]]
        offsets = rest_joints[:, :, :BODY_JOINTS] - rest_joints[:, :, parents]
        above = offsets.new_tensor(ancestors()[:BODY_JOINTS, :BODY_JOINTS])
        return above @ rotate(self.turns[:, :, parents], offsets)


class Misfit(NamedTuple):
    """Rotation vectors and metres, in the camera's frame."""

    quick_turns: Float[Tensor, "B T 22 3"]
    slow_turns: Float[Tensor, "B T 22 3"]
    quick_shift: Float[Tensor, "B T 3"]
    jitter: Float[Tensor, "B T 23"]  # each keypoint's, from one frame to the next
    sight: Float[Tensor, "B T 3"]  # the direction in which the camera sees the person


@torch.no_grad()
def misfit(bones: Bones, rest_joints: Float[Tensor, "B 1 52 3"], sighting: Sighting) -> Misfit:
    weights, view = sighting.confidence[..., None], aim(followed_ray(sighting))
    offsets = keypoint_offsets(rest_joints)
    points = attached_points(bones.joints(rest_joints), bones.turns, KEYPOINT_JOINTS, offsets)
    gaps, root = _gaps(points @ view, seen_from(view, sighting.rays).clamp(-3, 3), sighting)
    slow = _lasting(gaps, weights, SLOW_FRAMES)
    quick = (gaps - slow) * (weights > 0)
    quick = quick / (1 + quick.square().sum(-1, keepdim=True) / OUTLIER**2)
    shift = rotate(view, root) - bones.path
    shift = shift - _lasting(shift, weights.mean(2), SLOW_FRAMES / 2)
    shift = rotate(view[..., :2], rotate(view.mT[..., :2, :], shift)) * (weights.sum(2) > 0)
    return Misfit(
        quick_turns=_turns(points, quick @ view.mT, weights),
        slow_turns=_turns(points, slow.clamp(-0.2, 0.2) @ view.mT, weights),
        quick_shift=shift / (1 + shift.square().sum(-1, keepdim=True) / OUTLIER**2),
        jitter=(quick - blurred(quick, 1.0)).norm(dim=-1),
        sight=view[..., 2],
    )


def blurred(values: Float[Tensor, "B T *rest"], frames: float) -> Float[Tensor, "B T *rest"]:
    time = torch.arange(values.shape[1], device=values.device, dtype=values.dtype)
    distance = (time[:, None] - time).abs() / frames
    # Cut off, since numbers too small for their type slow a processor down.
    kernel = torch.exp(-0.5 * distance.clamp_max(4).square()) * (distance < 4)
    return (kernel / kernel.sum(1, keepdim=True) @ values.flatten(2)).view(values.shape)


def _gaps(
    points: Float[Tensor, "B T 23 3"], rays: Float[Tensor, "B T 23 2"], sighting: Sighting
) -> tuple[Float[Tensor, "B T 23 3"], Float[Tensor, "B T 3"]]:
    """In the aimed view: the way from each point to its keypoint, and the pelvis's place."""
    weights = sighting.confidence[..., None]

    def mean(values: Tensor) -> Tensor:
        return (weights * values).sum(2, True) / weights.sum(2, True).clamp_min(1e-6)

    def extent(values: Tensor) -> Tensor:
        squares = (weights * (values - mean(values)).square()).sum((2, 3), True)
        return blurred(squares, SLOW_FRAMES).clamp_min(1e-10).sqrt()

    distance = (extent(points[..., :2]) / extent(rays)).clamp(0.5, 200)
    across = rays * (distance + points[..., 2:] - mean(points[..., 2:])) - points[..., :2]
    trust = points.new_tensor(_DEPTH_TRUST)[sighting.kind, None, None, None]
    gaps = torch.cat([across, trust * (sighting.depths[..., None] - points[..., 2:])], -1)
    return gaps - mean(gaps), torch.cat([mean(across), distance], -1)[:, :, 0]


def _lasting(values: Tensor, weights: Tensor, frames: float) -> Tensor:
    return blurred(weights * values, frames) / blurred(weights, frames).clamp_min(1e-4)


def _turns(
    points: Float[Tensor, "B T 23 3"],
    moves: Float[Tensor, "B T 23 3"],
    weights: Float[Tensor, "B T 23 1"],
) -> Float[Tensor, "B T 22 3"]:
    """The small turn of each bone that best gives its points these moves."""
    squares, torques = points.square().sum(-1, keepdim=True), torch.linalg.cross(points, moves)
    parts = torch.cat([torch.ones_like(weights), squares, points, moves, torques], -1)
    sums = _SHOWS.to(points) @ (weights * parts)
    count, squares, middle, move, torque = sums.split([1, 1, 3, 3, 3], -1)
    middle = middle / count.clamp_min(1e-6)
    inertia = squares - count * middle.square().sum(-1, keepdim=True)
    return (torque - torch.linalg.cross(middle, move)) / (inertia.clamp_min(0) + 0.015)
