"""MEVA (Luo et al. 2020): a coarse motion out of the VAE's latent space, then its detail."""

from itertools import pairwise
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ..body.kinematics import forward_kinematics
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, KEYPOINT_NAMES
from ..core.resampling import RATE
from ..core.rotations import rotate
from .blocks import TemporalBlock, double_rate, halve_rate, mlp, previous_frames, zero_initialised
from .keypoint_residuals import BoneResiduals, BoneWindow, bone_residuals, gaussian_smooth
from .motion_vae import DECODER_SIGMA, LATENT, MotionVae, MotionWindow, channels
from .virtual_camera import DepthSource, KeypointWindow

ITERATIONS = 2
_PARTS = BODY_JOINTS + 1  # the bones' rotations, then the pelvis's translation
_TRANSLATION_SCALE = 3.0  # radians that a metre of that translation counts for
_BAND_EDGES = (0.8, 1.5, 3.0)  # Gaussian sigmas, in frames
_BANDS = len(_BAND_EDGES) + 1
_FEATURES = 20 * BODY_JOINTS + 9 + len(CONTACT_NAMES) + 2 * len(KEYPOINT_NAMES) + len(DepthSource)
_SUMMARY_BASES, _SUMMARY_WIDTH = 12, 24


class FrameEstimates(NamedTuple):
    """MotioNet's output in the camera's frame. It replaces the paper's image features."""

    motion: MotionWindow
    rest_joints: Float[Tensor, "B 1 52 3"]
    up: Float[Tensor, "B 90 3"]
    contact_logits: Float[Tensor, "B 90 8"]
    log_errors: Float[Tensor, "B 90 22 2"]


class MevaInput(NamedTuple):
    """Training caches these, since nothing in them is learned."""

    keypoints: KeypointWindow
    estimates: FrameEstimates
    initial: BoneWindow  # MotioNet's motion
    residuals: BoneResiduals  # of that motion
    features: Float[Tensor, "B 90 F"]

    @staticmethod
    def of(keypoints: KeypointWindow, estimates: FrameEstimates) -> "MevaInput":
        initial = to_bone_window(estimates.motion, estimates.rest_joints)
        residuals = bone_residuals(initial, estimates.rest_joints, keypoints)
        rotations = initial.rotations
        spin = _matrix_to_cayley(previous_frames(rotations) @ rotations.mT)
        view = residuals.view_direction[:, :, None].expand_as(spin)
        per_bone = [20 * spin, 30 * residuals.fast_rotations, 10 * residuals.slow_rotations, view]
        of_root = [estimates.up, estimates.motion.velocity, 100 * residuals.fast_translation]
        # All in the bones' own frames, so that they are invariant to the camera's rotation.
        parts = [
            _soft_clip(torch.stack(per_bone, -2) @ rotations),
            _soft_clip(torch.stack(of_root, -2) @ rotations[:, :, 0]),
            4 * channels(estimates.motion.canonical())[..., :-3],
            estimates.log_errors + 3.5,
            estimates.contact_logits.sigmoid(),
            keypoints.confidence,
            _soft_clip(200 * residuals.jitter),
            keypoints.source_one_hot(),
        ]
        features = torch.cat([part.flatten(2) for part in parts], -1)
        return MevaInput(keypoints, estimates, initial, residuals, features)


class MevaOutput(NamedTuple):
    coarse: BoneWindow
    fine: BoneWindow
    contact_logits: Float[Tensor, "B 90 8"]


class Meva(nn.Module):
    def __init__(self, fine: int = 128, wide: int = 192) -> None:
        super().__init__()
        self.vae = MotionVae()
        self.embed = nn.Linear(_FEATURES, fine)
        blocks = (TemporalBlock(wide, step) for step in (1, 3, 6))
        self.temporal = nn.Sequential(nn.Linear(2 * fine, wide), *blocks)
        self.summary = nn.Linear(wide, _SUMMARY_WIDTH)
        self.to_latent = zero_initialised(mlp(_SUMMARY_BASES * _SUMMARY_WIDTH, wide, LATENT))
        self.to_fine = nn.Linear(wide, fine)
        self.contacts = zero_initialised(mlp(fine, len(CONTACT_NAMES)))
        self.regressor = ResidualRegressor(fine)

    def forward(self, inputs: MevaInput) -> MevaOutput:
        keypoints, estimates, initial, residuals, features = inputs
        embedded = self.embed(features)
        temporal = self.temporal(halve_rate(embedded))
        context = embedded + double_rate(self.to_fine(temporal))
        coarse = to_bone_window(self._coarse(estimates.motion, temporal), estimates.rest_joints)
        # The regressor makes up for what the coarse motion lacks, so no gradient flows back.
        fine = BoneWindow(coarse.rotations.detach(), coarse.trajectory.detach())
        for iteration in range(ITERATIONS):
            if iteration:
                residuals = bone_residuals(fine, estimates.rest_joints, keypoints)
            fine = self.regressor(fine, initial, residuals, context, iteration)
        return MevaOutput(coarse, fine, estimates.contact_logits + self.contacts(context))

    def _coarse(self, initial: MotionWindow, temporal: Float[Tensor, "B 45 W"]) -> MotionWindow:
        """The encoder corrects the latent that the VAE gives to MotioNet's motion."""
        vae = self.vae
        latent, _ = vae.encode(vae.components(initial.canonical()))
        summary = vae.waves[::2, :_SUMMARY_BASES].T @ self.summary(temporal)
        shift = self.to_latent(0.3 * summary.flatten(1)) * DECODER_SIGMA
        latent = latent + shift / vae.spreads[:LATENT]
        return vae.motion(vae.decode(latent)).rotated(initial.reference)


class ResidualRegressor(nn.Module):
    """Adds detail. For each bone, frame and band of frequencies it chooses how far to follow
    MotioNet and how far the keypoints, and then adds a rotation of its own.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(6 * _PARTS, width)
        self.iterations = nn.Parameter(torch.randn(ITERATIONS, width) / 2)
        self.blocks = nn.Sequential(TemporalBlock(width), TemporalBlock(width, 2))
        self.outputs = zero_initialised(mlp(width, _PARTS * (2 * _BANDS + 3)))
        # It starts as a filter: all but MotioNet's top band, and a little of the keypoints.
        gains = torch.tensor([[0.6, 1, 1, 1, 0.02, 0.1, 0.15, 0.1], [0, 0, 0, 0, 0, 0.1, 0.1, 0]])
        self.gains = nn.Parameter(gains[:, None].repeat(1, _PARTS, 1))

    def forward(
        self,
        bones: BoneWindow,
        initial: BoneWindow,
        residuals: BoneResiduals,
        context: Float[Tensor, "B 90 W"],
        iteration: int,
    ) -> BoneWindow:
        with torch.no_grad():
            rotations = bones.rotations.detach()
            frames = torch.cat([rotations, rotations[:, :, :1]], 2)
            relative = _matrix_to_cayley(initial.rotations @ rotations.mT)
            to_initial = _parts(relative, initial.trajectory - bones.trajectory)
            to_keypoints = _parts(residuals.fast_rotations, residuals.fast_translation)
            bands = torch.stack([*_bands(to_initial), *_bands(to_keypoints)])
            cues = torch.stack([to_initial - bands[_BANDS - 1], to_keypoints], -2)
            cues = _soft_clip(30 * cues @ frames).flatten(2)
        hidden = self.blocks(context + self.embed(cues) + self.iterations[iteration])
        gains, extra = self.outputs(hidden).unflatten(-1, (_PARTS, -1)).split([2 * _BANDS, 3], -1)
        gains = (self.gains[iteration] + 0.15 * gains).movedim(-1, 0).contiguous()
        step = (gains[..., None] * bands).sum(0)
        step = step + gaussian_smooth(rotate(frames, 0.01 * extra), 0.6)
        rotations = _cayley_to_matrix(step[:, :, :-1]) @ bones.rotations
        return BoneWindow(rotations, bones.trajectory + step[:, :, -1] / _TRANSLATION_SCALE)


def to_bone_window(motion: MotionWindow, rest_joints: Float[Tensor, "B 1 52 3"]) -> BoneWindow:
    trajectory = (motion.velocity.cumsum(1) - motion.velocity / 2) / RATE
    return BoneWindow(forward_kinematics(motion.rotations, trajectory, rest_joints)[1], trajectory)


def _soft_clip(values: Tensor) -> Tensor:
    return 4 * values / (3 + values.abs())


def _parts(rotations: Float[Tensor, "B T 22 3"], translation: Float[Tensor, "B T 3"]) -> Tensor:
    return torch.cat([rotations, _TRANSLATION_SCALE * translation[:, :, None]], 2)


def _bands(values: Float[Tensor, "B T *rest"]) -> list[Float[Tensor, "B T *rest"]]:
    """Frequency bands, from high to low. They sum to the values."""
    levels = [values, *(gaussian_smooth(values, frames) for frames in _BAND_EDGES)]
    return [*(finer - coarser for finer, coarser in pairwise(levels)), levels[-1]]


def _matrix_to_cayley(rotations: Float[Tensor, "*batch 3 3"]) -> Float[Tensor, "*batch 3"]:
    """Cayley vectors: rotation vectors for small angles, at a fraction of their cost."""
    entries = rotations.flatten(-2).unbind(-1)
    skew = torch.stack([entries[a] - entries[b] for a, b in ((7, 5), (2, 6), (3, 1))], -1)
    return 2 * skew / (1 + entries[0] + entries[4] + entries[8]).clamp_min(0.5)[..., None]


def _cayley_to_matrix(vectors: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 3 3"]:
    x, y, z = (vectors / 2).movedim(-1, 0).contiguous()
    xx, yy, zz, xy, xz, yz = x * x, y * y, z * z, x * y, x * z, y * z
    entries = [-yy - zz, xy - z, xz + y, xy + z, -xx - zz, yz - x, xz - y, yz + x, -xx - yy]
    matrices = (torch.stack(entries) * (2 / (1 + xx + yy + zz))).movedim(0, -1)
    return matrices.unflatten(-1, (3, 3)) + torch.eye(3, device=vectors.device)
