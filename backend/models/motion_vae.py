"""MEVA's motion VAE: three seconds of motion in one latent vector."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn import functional

from ..body.skeleton import BODY_JOINTS, JOINT_NAMES
from .layers import mlp, six_to_matrix

WINDOW = 90
STRIDE = 30  # between the windows of a longer clip
WAVES, POSES, COMPONENTS, LATENT = 24, 56, 384, 256
NOISE = 0.07  # the spread that the decoder leaves unexplained in each component
# Roughly the metres that the body moves for a radian of each joint, and for a metre a second.
_LEVERS = {"pelvis": 0.6, "hip": 0.55, "knee": 0.35, "ankle": 0.17, "foot": 0.02, "neck": 0.15}
_LEVERS |= {"spine1": 0.5, "spine2": 0.45, "spine3": 0.35, "head": 0.12, "collar": 0.3}
_LEVERS |= {"shoulder": 0.35, "elbow": 0.22, "wrist": 0.08}
_VELOCITY_LEVER = 0.15
_WEIGHTS = torch.tensor(
    [_LEVERS[name.split("_")[-1]] for name in JOINT_NAMES[:BODY_JOINTS] for _ in range(6)]
    + 3 * [_VELOCITY_LEVER]
)


class Motion(NamedTuple):
    """In any one frame of reference, on a person 1.72 m tall."""

    rotations: Float[Tensor, "B 90 22 3 3"]  # each joint's in its parent's frame
    velocity: Float[Tensor, "B 90 3"]  # the pelvis's, in metres a second

    @property
    def facing(self) -> Float[Tensor, "B 3 3"]:
        """The pelvis in the window's middle, from which the VAE sees the motion."""
        return self.rotations[:, WINDOW // 2, 0]

    def turned(self, turn: Float[Tensor, "B 3 3"]) -> "Motion":
        pelvis = turn[:, None, None] @ self.rotations[:, :, :1]
        return Motion(torch.cat([pelvis, self.rotations[:, :, 1:]], 2), self.velocity @ turn.mT)


class MotionVae(nn.Module):
    """Two perceptrons that correct a linear code: the principal components of slow waves of pose.

    The waves end below 4 Hz, so whatever is decoded is smooth.
    """

    waves: Float[Tensor, "90 waves"]
    mean: Float[Tensor, " C"]
    poses: Float[Tensor, "C poses"]
    spreads: Float[Tensor, " components"]

    def __init__(self, width: int = 256) -> None:
        super().__init__()
        self.register_buffer("waves", _waves())
        self.register_buffer("mean", torch.zeros(len(_WEIGHTS)))
        self.register_buffer("poses", torch.zeros(len(_WEIGHTS), POSES))
        self.register_buffer("spreads", torch.ones(COMPONENTS))
        # Measured like the buffers, but a parameter, which is stored in half the size.
        self.patterns = nn.Parameter(torch.zeros(WAVES * POSES, COMPONENTS), requires_grad=False)
        self.encoder = silenced(mlp(COMPONENTS, width, width, 2 * LATENT))
        self.decoder = silenced(mlp(LATENT, width, width, COMPONENTS))

    def forward(self, motion: Motion) -> Motion:
        """The coarse motion."""
        latent, _ = self.encode(self.components(motion.turned(motion.facing.mT)))
        return self.motion(self.decode(latent)).turned(motion.facing)

    def encode(
        self, components: Float[Tensor, "B components"]
    ) -> tuple[Float[Tensor, "B latent"], Float[Tensor, "B latent"]]:
        """The posterior's mean, and the logarithm of its spread."""
        white = components / self.spreads
        shift, log_spread = self.encoder(white.asinh()).chunk(2, -1)
        doubt = NOISE / self.spreads[:LATENT]
        return white[:, :LATENT] + doubt * shift, doubt.log() + log_spread

    def decode(self, latent: Float[Tensor, "B latent"]) -> Float[Tensor, "B components"]:
        linear = functional.pad(latent, (0, COMPONENTS - LATENT)) * self.spreads
        return linear + NOISE * self.decoder(latent.asinh())

    def components(self, motion: Motion) -> Float[Tensor, "B components"]:
        return self.amplitudes(motion) @ self.patterns

    def amplitudes(self, motion: Motion) -> Float[Tensor, "B waves*poses"]:
        return (self.waves.T @ (channels(motion) - self.mean) @ self.poses).flatten(1)

    def motion(self, components: Float[Tensor, "B components"]) -> Motion:
        amplitudes = (components @ self.patterns.T).unflatten(1, (WAVES, POSES))
        values = (self.waves @ (amplitudes @ self.poses.T) + self.mean) / _WEIGHTS.to(self.mean)
        return Motion(six_to_matrix(values[..., :-3].unflatten(-1, (-1, 6))), values[..., -3:])


def channels(motion: Motion) -> Float[Tensor, "B 90 C"]:
    """Six numbers a rotation, and the velocity, each weighted by how far it moves the body."""
    rotations = motion.rotations - torch.eye(3, device=motion.velocity.device)
    values = torch.cat([rotations.mT[..., :2, :].flatten(2), motion.velocity], -1)
    return values * _WEIGHTS.to(values)


def silenced(network: nn.Sequential) -> nn.Sequential:
    """The network, giving zeros until it has learned."""
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    return network


def _waves() -> Float[Tensor, "90 waves"]:
    """Cosines, and two ramps that let a motion run through the window's ends at speed."""
    time = (torch.arange(WINDOW, dtype=torch.float64)[:, None] + 0.5) / WINDOW
    cosines = torch.cos(torch.pi * time * torch.arange(WAVES - 2))
    return torch.linalg.qr(torch.cat([cosines, time, time**2], 1)).Q.float()
