"""MEVA's motion VAE: three seconds of motion in one latent vector."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn import functional

from ..body.skeleton import BODY_JOINTS, JOINT_NAMES
from .blocks import mlp, rotation_6d_to_matrix, zero_initialised

WINDOW = 90
STRIDE = 30  # between the windows of a longer clip
TIME_BASES, POSE_BASES, COMPONENTS, LATENT = 24, 56, 384, 256
DECODER_SIGMA = 0.07  # the sigma that the decoder leaves unexplained in each component
# Roughly the metres that the body moves for a radian of each joint, and for a metre a second.
_LEVER_ARMS = {"pelvis": 0.6, "hip": 0.55, "knee": 0.35, "ankle": 0.17, "foot": 0.02, "neck": 0.15}
_LEVER_ARMS |= {"spine1": 0.5, "spine2": 0.45, "spine3": 0.35, "head": 0.12, "collar": 0.3}
_LEVER_ARMS |= {"shoulder": 0.35, "elbow": 0.22, "wrist": 0.08}
_VELOCITY_LEVER_ARM = 0.15
_WEIGHTS = torch.tensor(
    [_LEVER_ARMS[name.split("_")[-1]] for name in JOINT_NAMES[:BODY_JOINTS] for _ in range(6)]
    + 3 * [_VELOCITY_LEVER_ARM]
)


class MotionWindow(NamedTuple):
    """In any one frame of reference, on a person 1.72 m tall."""

    rotations: Float[Tensor, "B 90 22 3 3"]  # each joint's in its parent's frame
    velocity: Float[Tensor, "B 90 3"]  # the pelvis's, in metres a second

    @property
    def reference(self) -> Float[Tensor, "B 3 3"]:
        """The pelvis's rotation in the window's middle: the VAE's frame of reference."""
        return self.rotations[:, WINDOW // 2, 0]

    def rotated(self, rotation: Float[Tensor, "B 3 3"]) -> "MotionWindow":
        rotations = self.rotations.clone()
        rotations[:, :, 0] = rotation[:, None] @ self.rotations[:, :, 0]
        return MotionWindow(rotations, self.velocity @ rotation.mT)

    def canonical(self) -> "MotionWindow":
        return self.rotated(self.reference.mT)


class MotionVae(nn.Module):
    """Two MLPs that correct a linear code: the PCA of a pose trajectory in a cosine basis.

    The basis ends below 4 Hz, so whatever is decoded is smooth. Attributes are stored keys.
    """

    waves: Float[Tensor, "90 waves"]  # the basis in time
    mean: Float[Tensor, " C"]
    poses: Float[Tensor, "C poses"]  # the principal axes of pose
    spreads: Float[Tensor, " components"]  # the components' sigmas

    def __init__(self, width: int = 256) -> None:
        super().__init__()
        self.register_buffer("waves", _time_basis())
        self.register_buffer("mean", torch.zeros(len(_WEIGHTS)))
        self.register_buffer("poses", torch.zeros(len(_WEIGHTS), POSE_BASES))
        self.register_buffer("spreads", torch.ones(COMPONENTS))
        patterns = torch.zeros(TIME_BASES * POSE_BASES, COMPONENTS)
        # Measured like the buffers, but a parameter, which is stored in half the size.
        self.patterns = nn.Parameter(patterns, requires_grad=False)
        self.encoder = zero_initialised(mlp(COMPONENTS, width, width, 2 * LATENT))
        self.decoder = zero_initialised(mlp(LATENT, width, width, COMPONENTS))

    def forward(self, motion: MotionWindow) -> MotionWindow:
        """The coarse motion."""
        latent, _ = self.encode(self.components(motion.canonical()))
        return self.motion(self.decode(latent)).rotated(motion.reference)

    def encode(
        self, components: Float[Tensor, "B components"]
    ) -> tuple[Float[Tensor, "B latent"], Float[Tensor, "B latent"]]:
        """The posterior's mean, and its log sigma."""
        whitened = components / self.spreads
        shift, log_sigma = self.encoder(whitened.asinh()).chunk(2, -1)
        sigma = DECODER_SIGMA / self.spreads[:LATENT]
        return whitened[:, :LATENT] + sigma * shift, sigma.log() + log_sigma

    def decode(self, latent: Float[Tensor, "B latent"]) -> Float[Tensor, "B components"]:
        linear = functional.pad(latent, (0, COMPONENTS - LATENT)) * self.spreads
        return linear + DECODER_SIGMA * self.decoder(latent.asinh())

    def components(self, motion: MotionWindow) -> Float[Tensor, "B components"]:
        return self.amplitudes(motion) @ self.patterns

    def amplitudes(self, motion: MotionWindow) -> Float[Tensor, "B waves*poses"]:
        return (self.waves.T @ (channels(motion) - self.mean) @ self.poses).flatten(1)

    def motion(self, components: Float[Tensor, "B components"]) -> MotionWindow:
        amplitudes = (components @ self.patterns.T).unflatten(1, (TIME_BASES, POSE_BASES))
        values = (self.waves @ (amplitudes @ self.poses.T) + self.mean) / _WEIGHTS.to(self.mean)
        rotations = rotation_6d_to_matrix(values[..., :-3].unflatten(-1, (-1, 6)))
        return MotionWindow(rotations, values[..., -3:])


def channels(motion: MotionWindow) -> Float[Tensor, "B 90 C"]:
    """Six numbers a rotation, and the velocity, each weighted by how far it moves the body."""
    rotations = motion.rotations - torch.eye(3, device=motion.velocity.device)
    values = torch.cat([rotations.mT[..., :2, :].flatten(2), motion.velocity], -1)
    return values * _WEIGHTS.to(values)


def _time_basis() -> Float[Tensor, "90 waves"]:
    """Cosines, and two ramps that let a motion run through the window's ends at speed."""
    time = (torch.arange(WINDOW, dtype=torch.float64)[:, None] + 0.5) / WINDOW
    cosines = torch.cos(torch.pi * time * torch.arange(TIME_BASES - 2))
    return torch.linalg.qr(torch.cat([cosines, time, time**2], 1)).Q.float()
