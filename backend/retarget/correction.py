"""The few degrees of freedom in which a refit may change a motion, which keep its character.

A correction is 38 numbers a frame, in units of a usual change. The legs follow the pelvis and the
ankles by themselves, so each number has one effect and plain gradient steps find it quickly.
"""

import math
from functools import cache

import torch
from jaxtyping import Float
from torch import Tensor
from torch.linalg import cross

from ..body.body_points import posed
from ..body.proportions import ancestors
from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.resampling import RATE
from ..models.torch_rotations import rotvec_to_matrix
from ..motion.balance import GRAVITY, accelerations
from ..motion.support import ADULT_HIPS
from .proxy_body import BoneMotion, ProxyBody

# Each kind's count of numbers, its unit in metres or radians, and its smoothing sigma in frames.
_KINDS = {
    "sway": (3, 0.1, 0.0),  # of the zero-moment point; the pelvis moves so as to cause it
    "shift": (3, 0.02, 1.5),
    "ankles": (6, 0.02, 0.6),
    "pelvis": (3, 0.04, 3.0),
    "spine": (3, 0.06, 3.0),
    "shoulders": (6, 0.25, 2.5),
    "feet": (6, 0.12, 0.8),
    "elbows": (2, 0.2, 2.5),
    "knees": (2, 0.15, 3.0),  # outward or inward, about the line from hip to ankle
    "wrists": (4, 0.2, 2.5),  # about each hand's two axes across the forearm
}
UNITS = {name: unit for name, (_, unit, _) in _KINDS.items()}
_COUNTS = [count for count, _, _ in _KINDS.values()]
CHANNELS, VECTORS = sum(_COUNTS), 10  # the vectors, which are in the world, come first
_STRAIGHT = 0.003  # softens a knee's snap as it straightens
_FOLDED = 0.6  # of a thigh's length: an ankle this near the hip would swing the leg wildly


def _both(part: str) -> list[int]:
    return [JOINT[f"{side}_{part}"] for side in SIDES]


_HIPS, _KNEES, _ANKLES, _SHOULDERS, _ELBOWS, _WRISTS = map(
    _both, ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
)


class Corrector:
    """Applies corrections to one motion."""

    def __init__(self, motion: BoneMotion, body: ProxyBody) -> None:
        self.motion, self.size = motion, body.size[..., None]
        positions = posed(motion.frames, body.joints).mT
        self.hips = positions[:, :, _HIPS] - motion.root[:, :, None]
        self.upper = positions[:, :, _KNEES] - positions[:, :, _HIPS]
        self.lower = positions[:, :, _ANKLES] - positions[:, :, _KNEES]
        self.knee_hinges = motion.axes[:, :, :, 0, _HIPS].mT
        self.elbow_hinges = motion.axes[:, :, :, 2, _SHOULDERS].mT
        self.wrist_axes = motion.axes[:, :, :, 1:, _WRISTS].permute(0, 1, 4, 3, 2).contiguous()
        self.response = _response(motion.root.shape[1], body.size.cpu()).to(motion.root.device)
        self.bone_weights = _bone_weights().to(motion.root.device)

    def __call__(
        self, correction: Float[Tensor, "B T 38"]
    ) -> tuple[BoneMotion, Float[Tensor, "B T 3 22"]]:
        """The corrected motion, and each bone's added rotation. The wrists may be left out."""
        frames, channels = correction.shape[1:]
        if channels == CHANNELS - _COUNTS[-1]:
            correction = torch.nn.functional.pad(correction, (0, _COUNTS[-1]))
        spectrum = torch.fft.rfft(torch.cat([correction, correction.flip(1)], 1).mT)
        smooth = torch.fft.irfft(spectrum * self.response, 2 * frames)[..., :frames].mT
        parts = smooth.split(_COUNTS, -1)
        sway, shift, ankles, pelvis, spine, shoulders, feet, elbows, knees, wrists = parts
        shift = (sway + shift) * self.size
        hips_move = shift[:, :, None] + cross(pelvis[:, :, None], self.hips)
        reach = (ankles * self.size).unflatten(-1, (2, 3)) - hips_move
        legs = self._legs(reach, knees[..., None])
        arms = shoulders.unflatten(-1, (2, 3)) + spine[:, :, None]
        forearms = _composed(arms, self.elbow_hinges * elbows[..., None])
        hands = (self.wrist_axes * wrists.unflatten(-1, (2, 2))[..., None]).sum(3)
        limbs = (forearms - arms, _composed(forearms, hands) - forearms, *legs)
        controls = [pelvis, spine, shoulders, feet, *(part.flatten(2) for part in limbs)]
        rotvecs = torch.cat(controls, -1).unflatten(-1, (-1, 3)).mT.contiguous() @ self.bone_weights
        return BoneMotion(_rotated(self.motion.axes, rotvecs), self.motion.root + shift), rotvecs

    def _legs(
        self, reach: Float[Tensor, "B T 2 3"], swivel: Float[Tensor, "B T 2 1"]
    ) -> tuple[Float[Tensor, "B T 2 3"], Float[Tensor, "B T 2 3"]]:
        """Small rotations of thighs and shins that move the ankles by about `reach`."""
        line = self.upper + self.lower
        product = self.upper.norm(dim=-1, keepdim=True) * self.lower.norm(dim=-1, keepdim=True)
        # The squared sine of half the knee's bend.
        bent = (1 - (self.upper * self.lower).sum(-1, keepdim=True) / product).clamp(0, 1.9) / 2
        new = bent - ((2 * line + reach) * reach).sum(-1, keepdim=True) / (4 * product)
        flex = (new.relu() + _STRAIGHT).sqrt() - (bent + _STRAIGHT).sqrt()
        flex = 2 * flex / (1 - bent).sqrt() * self.knee_hinges
        start, end = line + cross(flex, self.lower), line + reach
        span = line.norm(dim=-1, keepdim=True).maximum(_FOLDED * product.sqrt())
        thighs = cross(start, end) / span**2 + swivel * line / span
        return thighs, thighs + flex


def headings(motion: BoneMotion) -> Float[Tensor, "B T 3 3"]:
    """The pelvis's rotation about Z alone."""
    x, y, _ = motion.axes[..., 0].unbind(-1)
    angle = torch.atan2(x[..., 1] - y[..., 0], x[..., 0] + y[..., 1])
    return rotvec_to_matrix(angle[..., None] * angle.new_tensor([0, 0, 1]))


def heading_to_world(
    correction: Float[Tensor, "B T 38"], rotations: Float[Tensor, "B T 3 3"]
) -> Float[Tensor, "B T 38"]:
    """A correction with its vectors rotated by the `headings`. Their inverses take it back."""
    vectors = correction[..., : 3 * VECTORS].unflatten(-1, (VECTORS, 3)) @ rotations.mT
    return torch.cat([vectors.flatten(2), correction[..., 3 * VECTORS :]], -1)


def correction_of(parts: dict[str, Tensor]) -> Float[Tensor, "B T 38"]:
    """Zero but for these kinds."""
    none = 0 * next(iter(parts.values()))[..., :1]
    kinds = zip(_KINDS, _COUNTS, strict=True)
    return torch.cat([parts.get(name, none.expand(-1, -1, count)) for name, count in kinds], -1)


def parts_of(correction: Float[Tensor, "B T 38"]) -> dict[str, Tensor]:
    return dict(zip(_KINDS, correction.split(_COUNTS, -1), strict=True))


def _composed(outer: Float[Tensor, "*batch 3"], inner: Float[Tensor, "*batch 3"]) -> Tensor:
    """Two rotations in `_rotated`'s terms as one, so that an elbow stays a hinge."""
    scale = (1 - (outer * inner).sum(-1, keepdim=True) / 4).clamp_min(0.25)
    return (outer + inner + cross(outer, inner) / 2) / scale


def _rotated(
    axes: Float[Tensor, "B T 3 3 22"], rotvecs: Float[Tensor, "B T 3 22"]
) -> Float[Tensor, "B T 3 3 22"]:
    """By Cayley's formula: a true rotation, near the rotation vector's, with no trigonometry."""
    factor = 1 / (1 + rotvecs.square().sum(2, keepdim=True)[:, :, None] / 4)
    rotvecs = rotvecs[:, :, :, None].expand_as(axes)
    once = cross(rotvecs, axes, dim=2)
    return axes + factor * (once + cross(rotvecs, once, dim=2) / 2)


def _response(frames: int, size: Float[Tensor, "B 1"]) -> Float[Tensor, "B 38 frames+1"]:
    """What each channel keeps of each frequency, times its unit."""
    frequency = math.pi * torch.arange(frames + 1) / frames
    rows = [
        (unit * torch.exp(-0.5 * (sigma * frequency) ** 2)).expand(len(size), count, -1)
        for count, unit, sigma in _KINDS.values()
    ]
    # An inverted pendulum: the zero-moment point is at x - x'' height / gravity.
    waves = torch.cos(torch.arange(-2, 3)[:, None, None] * frequency)
    stiffness = -accelerations(waves, RATE)[2] * ADULT_HIPS * size / GRAVITY
    rows[0] = rows[0] / (1 + stiffness[:, None]) * torch.tensor([[1], [1], [0]])
    return torch.cat(rows, 1)


@cache
def _bone_weights() -> Float[Tensor, "14 22"]:
    """How much of each control's rotation each bone takes."""
    below = torch.tensor(ancestors()[:BODY_JOINTS, :BODY_JOINTS].T, dtype=torch.float32)
    alone = torch.eye(BODY_JOINTS)
    spine = below[[JOINT[f"spine{n}"] for n in (1, 2, 3)]].mean(0)
    # The head keeps its gaze.
    spine -= below[[JOINT["neck"], JOINT["head"]]].mean(0)
    rows = [alone[:1], spine[None], below[_SHOULDERS], alone[_ANKLES], below[_ELBOWS]]
    return torch.cat([*rows, alone[_WRISTS], alone[_HIPS], alone[_KNEES]])
