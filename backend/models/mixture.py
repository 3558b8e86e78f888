"""A mixture of Gaussians with full covariances."""

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn


class GaussianMixture(nn.Module):
    log_shares: Float[Tensor, " K"]
    means: Float[Tensor, "K D"]
    whitening: Float[Tensor, "K D D"]  # the inverses of the covariances' Cholesky factors

    def __init__(self, components: int, size: int) -> None:
        super().__init__()
        self.register_buffer("log_shares", torch.zeros(components))
        self.register_buffer("means", torch.zeros(components, size))
        self.register_buffer("whitening", torch.eye(size).repeat(components, 1, 1))

    def squared_distances(self, values: Float[Tensor, "N D"]) -> Float[Tensor, "N K"]:
        """From each component's mean, in its own spreads."""
        parts = zip(self.means, self.whitening, strict=True)
        return torch.stack(
            [((values - mean) @ white.T).square().sum(-1) for mean, white in parts], 1
        )

    def log_densities(self, values: Float[Tensor, "N D"]) -> Float[Tensor, "N K"]:
        """Of each value and component together, but for a constant."""
        log_volumes = self.whitening.diagonal(dim1=1, dim2=2).log().sum(-1)
        return self.log_shares + log_volumes - self.squared_distances(values) / 2

    def sample(
        self, component: Int[Tensor, " N"], noise: Float[Tensor, "N D"]
    ) -> Float[Tensor, "N D"]:
        whitening = self.whitening[component]
        spread = torch.linalg.solve_triangular(whitening, noise[..., None], upper=False)
        return self.means[component] + spread[..., 0]

    def fit(self, values: Float[Tensor, "N D"], smallest_variance: float, rounds: int = 15) -> None:
        """Expectation maximisation, started from random values as means."""
        identity = torch.eye(values.shape[1], device=values.device)
        self.means = values[torch.randperm(len(values))[: len(self.means)]]
        self.whitening = identity.repeat(len(self.means), 1, 1)
        for _ in range(rounds):
            owner = self.log_densities(values).argmax(1)
            for component in range(len(self.means)):
                own = values[owner == component]
                self.log_shares[component] = torch.tensor((len(own) + 1e-3) / len(values)).log()
                if len(own) > 1:
                    factor = torch.linalg.cholesky(own.T.cov() + smallest_variance * identity)
                    self.means[component] = own.mean(0)
                    self.whitening[component] = torch.linalg.inv(factor).tril()
