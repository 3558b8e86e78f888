"""Endless varied windows of motion, out of a few hundred clips."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import roma
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..body.kinematics import forward_kinematics
from ..body.proportions import SEGMENTS, measure_log_scales, stretched_joints
from ..body.shape import Shape, rest_joints, standing_height
from ..body.skeleton import BODY_JOINTS, CONTACT, CONTACT_NAMES, JOINT, JOINT_NAMES, mirror_order
from ..core.rotations import continuous, matrix_to_quaternion
from .mocap import MocapClip
from .sampling import bernoulli, log_uniform, uniform

_BODY = JOINT_NAMES[:BODY_JOINTS]
_ARMS = torch.tensor([name.endswith(("collar", "shoulder", "elbow", "wrist")) for name in _BODY])
_HANDS = [CONTACT["left_hand"], CONTACT["right_hand"]]
# How much people's postures differ, in radians about each axis. Legs keep their contacts.
_POSTURE_SIGMAS = {"spine1": 0.04, "spine2": 0.04, "spine3": 0.04, "neck": 0.08, "head": 0.12}
_POSTURE_SIGMAS |= {"collar": 0.05, "shoulder": 0.15, "wrist": 0.1}
_POSTURE = torch.tensor([[_POSTURE_SIGMAS.get(name.split("_")[-1], 0.0)] * 3 for name in _BODY])
_POSTURE[[JOINT["left_elbow"], JOINT["right_elbow"]], 2] = 0.1
SEGMENT_SIGMA = 0.045


class MotionBatch(NamedTuple):
    """Windows at 30 Hz, on skeletons as tall as the default shape."""

    rotations: Float[Tensor, "B T 22 3 3"]
    root: Float[Tensor, "B T 3"]
    contacts: Float[Tensor, "B T 8"]
    log_scales: Float[Tensor, "B 9"]
    valid: Bool[Tensor, "B T"]  # false past the end of a short clip

    @property
    def rest_joints(self) -> Float[Tensor, "B 1 52 3"]:
        return stretched_joints(rest_joints(Shape()), self.log_scales[:, None])

    def posed(self) -> tuple[Float[Tensor, "B T 22 3"], Float[Tensor, "B T 22 3 3"]]:
        return forward_kinematics(self.rotations, self.root, self.rest_joints)


class MotionBank:
    def __init__(self, clips: list[MocapClip]) -> None:
        takes = [clip.take for clip in clips]
        self.lengths = torch.tensor([len(take.times) for take in takes])
        self.starts = self.lengths.cumsum(0) - self.lengths
        self.quaternions = _table(
            [continuous(matrix_to_quaternion(t.rotations[:, :BODY_JOINTS])) for t in takes]
        )
        # In leg lengths, so that the feet of another body stay where they land.
        self.roots = _table([take.root / take.rest_joints[0, 2] for take in takes])
        self.contacts = _table([take.contacts for take in takes])
        self.log_scales = _table([_log_scales(take.rest_joints)[None] for take in takes])
        self.weights = _balanced_weights(clips)

    def sample(self, count: int, frames: int, *, slow_fraction: float = 0.12) -> MotionBatch:
        """Windows that are mirrored, retimed, reshaped and given other arms, at random."""
        clips, source_frames, valid = self._sample_frames(count, frames, slow_fraction)
        quaternions = self._interpolate(self.quaternions, clips, source_frames)
        contacts = self._interpolate(self.contacts, clips, source_frames).clamp(0, 1)
        root = self._interpolate(self.roots, clips, source_frames)

        upright = (root[..., 2].amin(1) > 0.45) & (contacts[..., _HANDS].amax((1, 2)) < 0.5)
        arm_clips, arm_frames, _ = self._sample_frames(count, frames, 2.5 * slow_fraction)
        other_arms = self._interpolate(self.quaternions, arm_clips, arm_frames)
        swapped = (bernoulli(0.25, count) & upright)[:, None, None, None] & _ARMS[:, None]
        quaternions = torch.where(swapped, other_arms, quaternions)
        posture = torch.randn(count, 1, BODY_JOINTS, 3) * _POSTURE * upright[:, None, None, None]
        quaternions = roma.quat_product(quaternions, roma.rotvec_to_unitquat(posture))

        flip = bernoulli(0.5, count)
        mirror = quaternions.new_tensor([1, -1, -1, 1])
        quaternions[flip] = quaternions[flip][:, :, mirror_order(_BODY)] * mirror
        contacts[flip] = contacts[flip][:, :, mirror_order(CONTACT_NAMES)]
        root[flip, :, 0] *= -1

        log_scales = self.log_scales[clips].lerp(self.weights @ self.log_scales, 0.5)
        log_scales = _at_default_height(log_scales + SEGMENT_SIGMA * torch.randn_like(log_scales))
        root *= stretched_joints(rest_joints(Shape()), log_scales)[:, 0, 2, None, None]
        rotations = roma.unitquat_to_rotmat(roma.quat_normalize(quaternions))
        return MotionBatch(rotations, root, contacts, log_scales, valid)

    def _sample_frames(
        self, count: int, frames: int, slow_fraction: float
    ) -> tuple[Int[Tensor, " B"], Float[Tensor, "B T"], Bool[Tensor, "B T"]]:
        clips = torch.multinomial(self.weights, count, replacement=True)
        slow = bernoulli(slow_fraction, count)
        speed = torch.where(slow, log_uniform(0.05, 0.7, count), log_uniform(0.75, 1.25, count))
        last = self.lengths[clips] - 1
        first = uniform(0, 1, count) * (last - speed * (frames - 1)).clamp_min(0)
        source_frames = first[:, None] + speed[:, None] * torch.arange(frames)
        return clips, source_frames, source_frames <= last[:, None]

    def _interpolate(
        self, table: Float[Tensor, "N *rest"], clips: Int[Tensor, " B"], at: Float[Tensor, "B T"]
    ) -> Float[Tensor, "B T *rest"]:
        """Catmull-Rom interpolation: a linear one would leave kinks in the acceleration."""
        index = (at.long()[..., None] + torch.arange(-1, 3)).clamp_min(0)
        index = self.starts[clips, None, None] + index.minimum(self.lengths[clips, None, None] - 1)
        basis = [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]
        weights = at.frac()[..., None] ** torch.arange(4) @ at.new_tensor(basis) / 2
        values = (table.flatten(1)[index] * weights[..., None]).sum(2)
        return values.reshape(*at.shape, *table.shape[1:])


def _table(arrays: list[np.ndarray]) -> Tensor:
    return torch.tensor(np.concatenate(arrays), dtype=torch.float32)


def _log_scales(joints: Float[np.ndarray, "52 3"]) -> Float[np.ndarray, " 9"]:
    default = Shape()
    scale = rest_joints(default)[JOINT["head"], 2] / joints[JOINT["head"], 2]
    return measure_log_scales(rest_joints(default), scale * joints)


def _at_default_height(log_scales: Float[Tensor, "B 9"]) -> Float[Tensor, "B 9"]:
    """A video shows no absolute size, so the network is never asked for one."""
    base, head = rest_joints(Shape()), JOINT["head"]
    doubled = stretched_joints(base, np.full(len(SEGMENTS), np.log(2)))
    stretchable = standing_height(Shape(), doubled) - Shape().height
    excess = stretched_joints(base, log_scales)[:, head, 2:] - base[head, 2]
    return log_scales - torch.log1p(excess / stretchable)


def _balanced_weights(clips: list[MocapClip]) -> Float[Tensor, " clips"]:
    """Long sessions of one subject, and walking, count for less than their frames."""
    groups = ["walk" if "walk" in clip.description.lower() else clip.subject for clip in clips]
    lengths, totals = [len(clip.take.times) for clip in clips], Counter[str]()
    for group, length in zip(groups, lengths, strict=True):
        totals[group] += length
    weights = torch.tensor([n / totals[g] ** 0.3 for g, n in zip(groups, lengths, strict=True)])
    return weights / weights.sum()
