"""HuMoR (Rempe et al. 2021): a conditional VAE of the step from one frame to the next.

The decoder is linear in the latent, with an offset and gains that depend on the state. So the
latent can be integrated out, and a fit scores a transition by one Gaussian, without a rollout.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ..body.kinematics import CONTACT_JOINTS
from .blocks import mlp
from .mixture import GaussianMixture
from .motion_state import COORDINATES, STATE

LATENT = 48
STATE_LIMIT = 12  # sigmas from the mean; a state further out would only be extrapolated
MIN_NOISE = 0.05  # of a coordinate's usual change


class Gaussian(NamedTuple):
    mean: Float[Tensor, "*batch N"]
    sigma: Float[Tensor, "*batch N"]

    def sample(self, noise: Float[Tensor, "*batch N"]) -> Float[Tensor, "*batch N"]:
        return self.mean + self.sigma * noise


class TransitionParams(NamedTuple):
    """The distribution of the next step, given a state."""

    prior: Gaussian  # of the latent
    offset: Float[Tensor, "*batch 129"]
    gain: Float[Tensor, "*batch 129"]
    noise: Float[Tensor, "*batch 129"]  # the sigma of what the latent leaves unexplained
    contact_logits: Float[Tensor, "*batch 8"]


class Humor(nn.Module):
    state_mean: Float[Tensor, " 258"]
    state_scale: Float[Tensor, " 258"]
    change_scale: Float[Tensor, " 129"]

    def __init__(self, width: int = 256) -> None:
        super().__init__()
        self.mean = mlp(STATE, width, width, COORDINATES)
        self.outputs = (LATENT, LATENT, COORDINATES, COORDINATES)
        self.conditions = mlp(STATE, width, width, width, sum(self.outputs))
        self.contacts = mlp(3 * len(CONTACT_JOINTS), 64, 64, len(CONTACT_JOINTS))
        self.encoder = mlp(2 * COORDINATES, width, 2 * LATENT)
        self.encoder_skip = nn.Linear(COORDINATES, LATENT, bias=False)
        self.factors = nn.Linear(LATENT, COORDINATES, bias=False)
        self.first_states = GaussianMixture(12, STATE)
        self.register_buffer("state_mean", torch.zeros(STATE))
        self.register_buffer("state_scale", torch.ones(STATE))
        self.register_buffer("change_scale", torch.ones(COORDINATES))

    def standardised(self, state: Float[Tensor, "*batch 258"]) -> Float[Tensor, "*batch 258"]:
        return (state - self.state_mean) / self.state_scale

    def forward(self, state: Float[Tensor, "*batch 258"]) -> TransitionParams:
        standard = self.standardised(state).clamp(-STATE_LIMIT, STATE_LIMIT)
        pose, step = standard.chunk(2, -1)
        # A planted and a sliding foot differ by steps far smaller than the usual ones.
        features = torch.cat([pose, torch.asinh(5 * step) / 2], -1)
        mean, sigma, gain, noise = self.conditions(features).split(self.outputs, -1)
        return TransitionParams(
            prior=Gaussian(0.1 * mean, _positive(sigma)),
            offset=self.change_scale * self.mean(standard),
            gain=self.change_scale * _positive(gain),
            noise=self.change_scale * (MIN_NOISE + 0.5 * _positive(noise)),
            contact_logits=self.contact_logits(state),
        )

    def contact_logits(self, state: Float[Tensor, "*batch 258"]) -> Float[Tensor, "*batch 8"]:
        """From heights and speeds alone. Given the pose, it would overfit the data's poses."""
        position, step = state.unflatten(-1, (2, -1, 3))[..., CONTACT_JOINTS, :].unbind(-3)
        features = [
            position[..., 2] / 0.03,
            step[..., 2] / 0.003,
            step[..., :2].norm(dim=-1) / 0.003,
        ]
        return 4 * self.contacts(torch.asinh(torch.cat(features, -1)) - 1)

    def decode(
        self, params: TransitionParams, latent: Float[Tensor, "*batch 48"]
    ) -> Float[Tensor, "*batch 129"]:
        return params.offset + params.gain * self.factors(latent)

    def encode(self, params: TransitionParams, change: Float[Tensor, "*batch 129"]) -> Gaussian:
        """The latent's posterior. The state enters only through `params`."""
        innovation = ((change - self.decode(params, params.prior.mean)) / params.gain).clamp(-9, 9)
        features = torch.cat([torch.asinh(innovation), (params.noise / params.gain).log()], -1)
        shift, sigma = self.encoder(features).chunk(2, -1)
        mean = params.prior.mean + shift + self.encoder_skip(innovation)
        return Gaussian(mean, params.prior.sigma * _positive(sigma - 1))

    def covariance(self, params: TransitionParams) -> Float[Tensor, "*batch 129 129"]:
        """Of the change, with the latent marginalised, in units of `change_scale`."""
        gain, noise = params.gain / self.change_scale, params.noise / self.change_scale
        loadings = gain[..., None] * self.factors.weight * params.prior.sigma[..., None, :]
        return loadings @ loadings.mT + noise.square().diag_embed()

    def whitened(
        self, params: TransitionParams, changes: Float[Tensor, "*batch N 129"]
    ) -> Float[Tensor, "*batch N 129"]:
        """Differences between changes, whitened by that covariance."""
        factor = torch.linalg.cholesky_ex(self.covariance(params)).L
        scaled = changes / self.change_scale
        return torch.linalg.solve_triangular(factor.mT, scaled, upper=True, left=False)


def _positive(values: Float[Tensor, "*batch"]) -> Float[Tensor, "*batch"]:
    return (4 * torch.tanh(values / 4)).exp()
