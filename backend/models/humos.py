"""HUMOS: a transformer VAE that encodes a motion on one body and corrects it for another."""

from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor, nn

from .blocks import TemporalBlock, mlp

WINDOW = 64  # frames
POSE, VIOLATIONS, IDENTITY, CORRECTION = 141, 70, 28, 34
_WIDTH, _LATENT = 96, 24


class _Transformer(nn.Module):
    def __init__(self, inputs: int, outputs: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, _WIDTH)
        self.identity = mlp(IDENTITY, _WIDTH, 2 * _WIDTH)
        self.near = nn.Sequential(*(TemporalBlock(_WIDTH, step) for step in dilations))
        layer = partial(nn.TransformerEncoderLayer, dropout=0, batch_first=True, norm_first=True)
        self.layers = nn.Sequential(*(layer(_WIDTH, 2, 2 * _WIDTH) for _ in range(2)))
        self.last = TemporalBlock(_WIDTH)
        self.read = nn.Linear(_WIDTH, outputs)

    def forward(
        self, features: Float[Tensor, "B T N"], identity: Float[Tensor, "B 28"]
    ) -> Float[Tensor, "B T M"]:
        gain, bias = self.identity(identity)[:, None].chunk(2, -1)
        tokens = self.near(self.embed(features) * (1 + gain) + bias)
        frames = torch.arange(tokens.shape[1], device=tokens.device)[:, None]
        angles = frames * 0.01 ** torch.linspace(0, 1, _WIDTH // 2, device=tokens.device)
        positional_encoding = 0.3 * torch.cat([angles.sin(), angles.cos()], -1)
        return self.read(self.last(self.layers(tokens + positional_encoding)))


class Humos(nn.Module):
    """One latent a frame, and the decoder only corrects the rescaled source, so detail is kept."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = _Transformer(POSE, 2 * _LATENT, ())
        self.decoder = _Transformer(_LATENT + VIOLATIONS, CORRECTION, (1, 3))
        nn.init.zeros_(self.decoder.read.weight)
        nn.init.zeros_(self.decoder.read.bias)

    def encode(
        self, poses: Float[Tensor, "B T 141"], identity: Float[Tensor, "B 28"]
    ) -> tuple[Float[Tensor, "B T 24"], Float[Tensor, "B T 24"]]:
        """The mean and log sigma of the latent, which does not depend on the performer."""
        mean, log_sigma = self.encoder(poses, identity).chunk(2, -1)
        return mean, (log_sigma - 2).clamp(-6, 1)

    def decode(
        self,
        latent: Float[Tensor, "B T 24"],
        violations: Float[Tensor, "B T 70"],
        identity: Float[Tensor, "B 28"],
    ) -> Float[Tensor, "B T 34"]:
        """`violations` are the physical ones of the source's rotations on this identity's body."""
        return self.decoder(torch.cat([latent, violations], -1), identity)
