"""HUMOS: a transformer VAE that reads a motion on one body and says how another would differ."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from .layers import TemporalBlock, mlp

WINDOW = 64  # frames
POSE, FAULTS, IDENTITY, CORRECTION = 141, 70, 28, 34
_WIDTH, _LATENT = 96, 24


class _Transformer(nn.Module):
    def __init__(self, inputs: int, outputs: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, _WIDTH)
        self.identity = mlp(IDENTITY, _WIDTH, 2 * _WIDTH)
        self.near = nn.Sequential(*(TemporalBlock(_WIDTH, step) for step in dilations))
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    _WIDTH, 2, 2 * _WIDTH, 0, batch_first=True, norm_first=True
                )
                for _ in range(2)
            )
        )
        self.last = TemporalBlock(_WIDTH)
        self.read = nn.Linear(_WIDTH, outputs)

    def forward(
        self, features: Float[Tensor, "B T N"], identity: Float[Tensor, "B 28"]
    ) -> Float[Tensor, "B T M"]:
        gain, bias = self.identity(identity)[:, None].chunk(2, -1)
        tokens = self.near(self.embed(features) * (1 + gain) + bias)
        frames = torch.arange(tokens.shape[1], device=tokens.device)[:, None]
        angles = frames * 0.01 ** torch.linspace(0, 1, _WIDTH // 2, device=tokens.device)
        places = 0.3 * torch.cat([angles.sin(), angles.cos()], -1)
        return self.read(self.last(self.layers(tokens + places)))


class Humos(nn.Module):
    """The latent is one a frame, and the decoder corrects the rescaled source: neither blurs it."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = _Transformer(POSE, 2 * _LATENT, ())
        self.decoder = _Transformer(_LATENT + FAULTS, CORRECTION, (1, 3))
        nn.init.zeros_(self.decoder.read.weight)
        nn.init.zeros_(self.decoder.read.bias)

    def encode(
        self, poses: Float[Tensor, "B T 141"], identity: Float[Tensor, "B 28"]
    ) -> tuple[Float[Tensor, "B T 24"], Float[Tensor, "B T 24"]]:
        """The mean and the log of the deviation of what the motion is, whoever performs it."""
        mean, log_deviation = self.encoder(poses, identity).chunk(2, -1)
        return mean, (log_deviation - 2).clamp(-6, 1)

    def decode(
        self,
        latent: Float[Tensor, "B T 24"],
        faults: Float[Tensor, "B T 70"],
        identity: Float[Tensor, "B 28"],
    ) -> Float[Tensor, "B T 34"]:
        """`faults` are those of the source's rotations on this identity's body."""
        return self.decoder(torch.cat([latent, faults], -1), identity)
