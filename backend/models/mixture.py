"""A mixture of Gaussians with full covariances."""

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn


class GaussianMixture(nn.Module):
    log_shares: Float[Tensor, " K"]  # the log weights, under their name in the weights file
    means: Float[Tensor, "K D"]
    whitening: Float[Tensor, "K D D"]  # the inverses of the covariances' Cholesky factors

    def __init__(self, components: int, size: int) -> None:
        super().__init__()
        self.register_buffer("log_shares", torch.zeros(components))
        self.register_buffer("means", torch.zeros(components, size))
        self.register_buffer("whitening", torch.eye(size).repeat(components, 1, 1))

    def squared_distances(self, values: Float[Tensor, "N D"]) -> Float[Tensor, "N K"]:
        """Mahalanobis distances from each component's mean, squared."""
        parts = zip(self.means, self.whitening, strict=True)
        squares = [((values - mean) @ white.T).square().sum(-1) for mean, white in parts]
        return torch.stack(squares, 1)

    def log_densities(self, values: Float[Tensor, "N D"]) -> Float[Tensor, "N K"]:
        """The joint density of each value and component, up to a constant."""
        log_volumes = self.whitening.diagonal(dim1=1, dim2=2).log().sum(-1)
        return self.log_shares + log_volumes - self.squared_distances(values) / 2

    def sample(
        self, component: Int[Tensor, " N"], noise: Float[Tensor, "N D"]
    ) -> Float[Tensor, "N D"]:
        whitening = self.whitening[component]
        offset = torch.linalg.solve_triangular(whitening, noise[..., None], upper=False)
        return self.means[component] + offset[..., 0]

    def fit(self, values: Float[Tensor, "N D"], min_variance: float, iterations: int = 15) -> None:
        """Expectation maximisation, started from random values as means."""
        identity = torch.eye(values.shape[1], device=values.device)
        self.means = values[torch.randperm(len(values))[: len(self.means)]]
        self.whitening = identity.repeat(len(self.means), 1, 1)
        for _ in range(iterations):
            labels = self.log_densities(values).argmax(1)
            for component in range(len(self.means)):
                members = values[labels == component]
                self.log_shares[component] = torch.tensor((len(members) + 1e-3) / len(values)).log()
                if len(members) > 1:
                    factor = torch.linalg.cholesky(members.T.cov() + min_variance * identity)
                    self.means[component] = members.mean(0)
                    self.whitening[component] = torch.linalg.inv(factor).tril()
