"""MEVA (Luo et al. 2020): a coarse motion out of the VAE's latent space, then its detail."""

from itertools import pairwise
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn import functional

from ..body.kinematics import forward_kinematics, rotate
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, KEYPOINT_NAMES
from ..core.resampling import RATE
from .keypoint_residuals import Bones, Misfit, blurred, misfit
from .layers import TemporalBlock, double_rate, halve_rate, mlp
from .motion_vae import LATENT, NOISE, Motion, MotionVae, channels, silenced
from .virtual_camera import Depths, Sighting

ITERATIONS = 2
_PARTS = BODY_JOINTS + 1  # the bones' turns, then the pelvis's shift
_SHIFT_SCALE = 3.0  # radians that a metre of that shift counts for
_BAND_EDGES = (0.8, 1.5, 3.0)  # Gaussian blurs, in frames
_BANDS = len(_BAND_EDGES) + 1
_FEATURES = 20 * BODY_JOINTS + 9 + len(CONTACT_NAMES) + 2 * len(KEYPOINT_NAMES) + len(Depths)
_SUMMARY_WAVES, _SUMMARY_WIDTH = 12, 24


class Reading(NamedTuple):
    """What MotioNet, which stands where the paper has its image network, made of each frame.

    Directions are the camera's.
    """

    motion: Motion
    rest_joints: Float[Tensor, "B 1 52 3"]
    up: Float[Tensor, "B 90 3"]
    contact_logits: Float[Tensor, "B 90 8"]
    log_errors: Float[Tensor, "B 90 22 2"]


class Clues(NamedTuple):
    """All that the network is given. Training keeps these, since nothing in them is learned."""

    sighting: Sighting
    reading: Reading
    first: Bones  # MotioNet's motion
    wanted: Misfit  # of that motion
    features: Float[Tensor, "B 90 F"]

    @staticmethod
    def of(sighting: Sighting, reading: Reading) -> "Clues":
        first = as_bones(reading.motion, reading.rest_joints)
        wanted = misfit(first, reading.rest_joints, sighting)
        return Clues(sighting, reading, first, wanted, _features(sighting, reading, first, wanted))


class Estimation(NamedTuple):
    coarse: Bones
    fine: Bones
    contact_logits: Float[Tensor, "B 90 8"]


class Meva(nn.Module):
    def __init__(self, fine: int = 128, wide: int = 192) -> None:
        super().__init__()
        self.vae = MotionVae()
        self.embed = nn.Linear(_FEATURES, fine)
        self.temporal = nn.Sequential(
            nn.Linear(2 * fine, wide), *(TemporalBlock(wide, step) for step in (1, 3, 6))
        )
        self.summary = nn.Linear(wide, _SUMMARY_WIDTH)
        self.to_latent = silenced(mlp(_SUMMARY_WAVES * _SUMMARY_WIDTH, wide, LATENT))
        self.to_fine = nn.Linear(wide, fine)
        self.contacts = silenced(mlp(fine, len(CONTACT_NAMES)))
        self.regressor = ResidualRegressor(fine)

    def forward(self, clues: Clues) -> Estimation:
        sighting, reading, first, wanted, features = clues
        embedded = self.embed(features)
        temporal = self.temporal(halve_rate(embedded))
        context = embedded + double_rate(self.to_fine(temporal))
        coarse = as_bones(self._coarse(reading.motion, temporal), reading.rest_joints)
        # The regressor makes up for what the coarse motion lacks, so its errors teach that nothing.
        fine = Bones(coarse.turns.detach(), coarse.path.detach())
        for iteration in range(ITERATIONS):
            if iteration:
                wanted = misfit(fine, reading.rest_joints, sighting)
            fine = self.regressor(fine, first, wanted, context, iteration)
        return Estimation(coarse, fine, reading.contact_logits + self.contacts(context))

    def _coarse(self, first: Motion, temporal: Float[Tensor, "B 45 W"]) -> Motion:
        """The encoder corrects the latent that the VAE gives to MotioNet's motion."""
        vae = self.vae
        latent, _ = vae.encode(vae.components(first.turned(first.facing.mT)))
        summary = vae.waves[::2, :_SUMMARY_WAVES].T @ self.summary(temporal)
        latent = latent + self.to_latent(0.3 * summary.flatten(1)) * NOISE / vae.spreads[:LATENT]
        return vae.motion(vae.decode(latent)).turned(first.facing)


class ResidualRegressor(nn.Module):
    """Adds detail. For each bone, frame and band of frequencies it chooses how far to follow
    MotioNet and how far the keypoints, and then adds a turn of its own.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(6 * _PARTS, width)
        self.iterations = nn.Parameter(torch.randn(ITERATIONS, width) / 2)
        self.blocks = nn.Sequential(TemporalBlock(width), TemporalBlock(width, 2))
        self.outputs = silenced(mlp(width, _PARTS * (2 * _BANDS + 3)))
        # It starts as a filter: all but the quickest of MotioNet, and a little of the keypoints.
        gains = torch.tensor([[0.6, 1, 1, 1, 0.02, 0.1, 0.15, 0.1], [0, 0, 0, 0, 0, 0.1, 0.1, 0]])
        self.gains = nn.Parameter(gains[:, None].repeat(1, _PARTS, 1))

    def forward(
        self,
        bones: Bones,
        first: Bones,
        wanted: Misfit,
        context: Float[Tensor, "B 90 W"],
        iteration: int,
    ) -> Bones:
        with torch.no_grad():
            turns = bones.turns.detach()
            frames = torch.cat([turns, turns[:, :, :1]], 2)
            to_first = _parts(_rotvecs(first.turns @ turns.mT), first.path - bones.path)
            to_keypoints = _parts(wanted.quick_turns, wanted.quick_shift)
            bands = torch.stack([*_bands(to_first), *_bands(to_keypoints)])
            cues = torch.stack([to_first - bands[_BANDS - 1], to_keypoints], -2)
            cues = _squashed(30 * cues @ frames).flatten(2)
        hidden = self.blocks(context + self.embed(cues) + self.iterations[iteration])
        gains, own = self.outputs(hidden).unflatten(-1, (_PARTS, -1)).split([2 * _BANDS, 3], -1)
        gains = (self.gains[iteration] + 0.15 * gains).movedim(-1, 0).contiguous()
        step = (gains[..., None] * bands).sum(0)
        step = step + blurred(rotate(frames, 0.01 * own), 0.6)
        turns = _matrices(step[:, :, :-1]) @ bones.turns
        return Bones(turns, bones.path + step[:, :, -1] / _SHIFT_SCALE)


def as_bones(motion: Motion, rest_joints: Float[Tensor, "B 1 52 3"]) -> Bones:
    path = (motion.velocity.cumsum(1) - motion.velocity / 2) / RATE
    return Bones(forward_kinematics(motion.rotations, path, rest_joints)[1], path)


def _features(
    sighting: Sighting, reading: Reading, first: Bones, wanted: Misfit
) -> Float[Tensor, "B 90 F"]:
    """All as the bones themselves see it, so that no turn of the camera needs learning."""
    turns = first.turns
    spins = _rotvecs(torch.cat([turns[:, :1], turns[:, :-1]], 1) @ turns.mT)
    sight = wanted.sight[:, :, None].expand_as(spins)
    vectors = [20 * spins, 30 * wanted.quick_turns, 10 * wanted.slow_turns, sight]
    whole = [reading.up, reading.motion.velocity, 100 * wanted.quick_shift]
    parts = [
        _squashed(torch.stack(vectors, -2) @ turns),
        _squashed(torch.stack(whole, -2) @ turns[:, :, 0]),
        4 * channels(reading.motion.turned(reading.motion.facing.mT))[..., :-3],
        reading.log_errors + 3.5,
        reading.contact_logits.sigmoid(),
        sighting.confidence,
        _squashed(200 * wanted.jitter),
        functional.one_hot(sighting.kind, len(Depths))[:, None].expand(-1, turns.shape[1], -1),
    ]
    return torch.cat([part.flatten(2) for part in parts], -1)


def _squashed(values: Tensor) -> Tensor:
    return 4 * values / (3 + values.abs())


def _parts(turns: Float[Tensor, "B T 22 3"], shift: Float[Tensor, "B T 3"]) -> Tensor:
    return torch.cat([turns, _SHIFT_SCALE * shift[:, :, None]], 2)


def _bands(values: Float[Tensor, "B T *rest"]) -> list[Float[Tensor, "B T *rest"]]:
    """From the quickest to the slowest. They sum to the values."""
    levels = [values, *(blurred(values, frames) for frames in _BAND_EDGES)]
    return [*(finer - coarser for finer, coarser in pairwise(levels)), levels[-1]]


def _rotvecs(turns: Float[Tensor, "*batch 3 3"]) -> Float[Tensor, "*batch 3"]:
    """Cayley's vectors: rotation vectors for small turns, at a fraction of their cost."""
    entries = turns.flatten(-2).unbind(-1)
    skew = torch.stack([entries[a] - entries[b] for a, b in ((7, 5), (2, 6), (3, 1))], -1)
    return 2 * skew / (1 + entries[0] + entries[4] + entries[8]).clamp_min(0.5)[..., None]


def _matrices(vectors: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 3 3"]:
    """The inverse of `_rotvecs`."""
    x, y, z = (vectors / 2).movedim(-1, 0).contiguous()
    xx, yy, zz, xy, xz, yz = x * x, y * y, z * z, x * y, x * z, y * z
    entries = [-yy - zz, xy - z, xz + y, xy + z, -xx - zz, yz - x, xz - y, yz + x, -xx - yy]
    matrices = (torch.stack(entries) * (2 / (1 + xx + yy + zz))).movedim(0, -1)
    return matrices.unflatten(-1, (3, 3)) + torch.eye(3, device=vectors.device)
