"""Endless varied windows of motion, out of a set of clips."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import roma
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..body.kinematics import forward_kinematics
from ..body.proportions import SEGMENTS, measure_log_scales, stretched_joints
from ..body.shape import Shape, rest_joints, standing_height
from ..body.skeleton import BODY_JOINTS, CONTACT, CONTACT_NAMES, JOINT, JOINT_NAMES, mirror_order
from ..core.errors import HumorError
from ..core.rotations import continuous, matrix_to_quaternion
from .fast_motion import in_flight
from .mocap import MocapClip
from .pose_density import pose_features, rarity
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
_CELL_FRAMES = 8  # that share one sampling weight


class MotionBatch(NamedTuple):
    """Windows at 30 Hz, on skeletons as tall as the default shape."""

    rotations: Float[Tensor, "B T 22 3 3"]
    root: Float[Tensor, "B T 3"]
    contacts: Float[Tensor, "B T 8"]
    log_scales: Float[Tensor, "B 9"]
    valid: Bool[Tensor, "B T"]  # false past the end of a short clip
    # False for a source of a low frame rate, whose accelerations are an interpolation's.
    smooth: Bool[Tensor, " B"] | None = None
    # False where planted feet may creep, as a retargeted clip's do.
    firm_feet: Bool[Tensor, " B"] | None = None

    @property
    def rest_joints(self) -> Float[Tensor, "B 1 52 3"]:
        return stretched_joints(rest_joints(Shape()), self.log_scales[:, None])

    def posed(self) -> tuple[Float[Tensor, "B T 22 3"], Float[Tensor, "B T 22 3 3"]]:
        return forward_kinematics(self.rotations, self.root, self.rest_joints)


class MotionBank:
    def __init__(self, clips: Iterable[MocapClip]) -> None:
        self._load(bank_tables(clips), level_only=False)

    @classmethod
    def from_tables(cls, tables: dict[str, np.ndarray], *, level_only: bool = False) -> Self:
        bank = cls.__new__(cls)
        bank._load(tables, level_only)
        return bank

    def _load(self, arrays: dict[str, np.ndarray], level_only: bool) -> None:
        tables = {name: torch.from_numpy(array) for name, array in arrays.items()}
        self.lengths, self.quaternions = tables["lengths"], tables["quaternions"]
        self.starts = self.lengths.cumsum(0) - self.lengths
        self.roots, self.contacts = tables["roots"], tables["contacts"].float()
        self.log_scales = tables["log_scales"]
        self.smooth, self.own_build = tables["smooth"], tables["own_build"]
        self._flown = tables["flight"].cumsum(0)
        self._cell_clips, self._cell_starts = tables["cell_clips"], tables["cell_starts"]
        weights = tables["cell_weights"].double()
        if level_only:
            weights = _restricted(weights, tables["level"][self._cell_clips])
        self.weights = torch.bincount(self._cell_clips, weights / weights.sum()).float()
        self._cumulative = weights.cumsum(0)
        self._smooth_cumulative = _restricted(weights, self.smooth[self._cell_clips]).cumsum(0)
        self._builds = _restricted(tables["build_weights"], self.own_build)
        self._mean_build = self._builds @ self.log_scales / self._builds.sum()

    def sample(
        self, count: int, frames: int, *, slow_fraction: float = 0.12, smooth_only: bool = False
    ) -> MotionBatch:
        """Windows that are mirrored, retimed, reshaped and given other arms, at random.

        `smooth_only` leaves out the sources of a low frame rate.
        """
        clips, source_frames, valid = self._sample_frames(count, frames, slow_fraction, smooth_only)
        quaternions = self._interpolate(self.quaternions, clips, source_frames)
        contacts = self._interpolate(self.contacts, clips, source_frames).clamp(0, 1)
        root = self._interpolate(self.roots, clips, source_frames)

        upright = (root[..., 2].amin(1) > 0.45) & (contacts[..., _HANDS].amax((1, 2)) < 0.5)
        # Whoever hangs, or is upside down, needs their own arms.
        upright &= contacts[..., :4].amax(2).mean(1) > 0.25
        upright &= quaternions[:, :, 0, :2].square().sum(-1).amax(1) < 0.5
        arm_clips, arm_frames, _ = self._sample_frames(count, frames, 2.5 * slow_fraction, True)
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

        others = torch.multinomial(self._builds, count, replacement=True)
        builds = torch.where(self.own_build[clips], clips, others)
        log_scales = self.log_scales[builds].lerp(self._mean_build, 0.5)
        log_scales = _at_default_height(log_scales + SEGMENT_SIGMA * torch.randn_like(log_scales))
        root *= stretched_joints(rest_joints(Shape()), log_scales)[:, 0, 2, None, None]
        rotations = roma.unitquat_to_rotmat(roma.quat_normalize(quaternions))
        flags = self.smooth[clips], self.own_build[clips]
        return MotionBatch(rotations, root, contacts, log_scales, valid, *flags)

    def _sample_frames(
        self, count: int, frames: int, slow_fraction: float, smooth_only: bool
    ) -> tuple[Int[Tensor, " B"], Float[Tensor, "B T"], Bool[Tensor, "B T"]]:
        cumulative = self._smooth_cumulative if smooth_only else self._cumulative
        drawn = cumulative[-1] * torch.rand(count, dtype=cumulative.dtype)
        cells = torch.searchsorted(cumulative, drawn, right=True).clamp_max(len(cumulative) - 1)
        clips, slow = self._cell_clips[cells], bernoulli(slow_fraction, count)
        last = self.lengths[clips] - 1
        # The drawn frame falls anywhere in its window.
        anchor = self._cell_starts[cells] + uniform(0, _CELL_FRAMES, count)
        before = uniform(0, frames - 1, count)

        def first_frame(speed: Tensor) -> Tensor:
            return (anchor - speed * before).minimum(last - speed * (frames - 1)).clamp_min(0)

        # Retiming scales gravity by the speed's square. Slow motion does so in footage too.
        start = first_frame(torch.ones(count)).long()
        ends = self.starts[clips] + torch.stack([start, (start + frames).minimum(last)])
        flies = self._flown[ends[1]] > self._flown[ends[0]]
        speed = torch.where(flies, 1.0, log_uniform(0.75, 1.25, count))
        speed = torch.where(slow, log_uniform(0.05, 0.7, count), speed)
        first = first_frame(speed)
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


def bank_tables(clips: Iterable[MocapClip]) -> dict[str, np.ndarray]:
    """All that a bank holds. It takes one clip at a time, so the takes need not fit in memory."""
    rows, subjects = defaultdict(list), []
    for number, clip in enumerate(clips):
        take = replace(clip.take, rotations=clip.take.rotations[:, :BODY_JOINTS])
        cells = np.arange(0, len(take.times), _CELL_FRAMES)
        subjects.append(clip.subject)
        for name, values in {
            "quaternions": continuous(matrix_to_quaternion(take.rotations)),
            # In leg lengths, so that the feet of another body stay where they land.
            "roots": take.root / take.rest_joints[0, 2],
            "contacts": take.contacts,
            "flight": in_flight(take),
            "lengths": [len(take.times)],
            "log_scales": [_log_scales(take.rest_joints)],
            "level": [clip.on_level_floor],
            "smooth": [clip.smooth],
            "own_build": [clip.own_build],
            "cell_clips": np.full(len(cells), number),
            "cell_starts": cells,
            "cell_weights": np.diff(cells, append=len(take.times)),
            "features": pose_features(take)[cells],
        }.items():
            array = np.asarray(values)
            rows[name].append(array.astype(np.float32) if array.dtype.kind == "f" else array)
    if not subjects:
        raise HumorError("No usable motion is left to train on. Add clips of more performers.")
    tables = {name: np.concatenate(rows.pop(name)) for name in list(rows)}
    subject = np.unique(subjects, return_inverse=True)[1]
    # A long session of one subject counts for less than its frames, and each build counts once.
    balance = np.bincount(subject, tables["lengths"])[subject] ** -0.3
    boost = rarity(torch.from_numpy(tables.pop("features"))).numpy()
    tables["cell_weights"] = tables["cell_weights"] * balance[tables["cell_clips"]] * boost
    builds = np.bincount(subject, tables["own_build"]).clip(1)
    return tables | {"build_weights": (1 / builds[subject]).astype(np.float32)}


def _restricted(weights: Float[Tensor, " N"], allowed: Bool[Tensor, " N"]) -> Float[Tensor, " N"]:
    """The weights of those allowed; of all, if none is."""
    return weights * allowed if allowed.any() else weights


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
