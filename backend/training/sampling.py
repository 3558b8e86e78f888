"""Random tensors for augmentation, all from torch's own generator."""

import math

import torch
from jaxtyping import Bool, Float
from torch import Tensor


def bernoulli(probability: float, *shape: int) -> Bool[Tensor, "*shape"]:
    return torch.rand(shape) < probability


def uniform(low: float, high: float, *shape: int) -> Float[Tensor, "*shape"]:
    return low + (high - low) * torch.rand(shape)


def log_uniform(low: float, high: float, *shape: int) -> Float[Tensor, "*shape"]:
    return uniform(math.log(low), math.log(high), *shape).exp()


def random_interval(
    probability: float, longest: float, count: int, frames: int, shortest: float = 1
) -> Bool[Tensor, "B T"]:
    """In some of `count` windows, one run of frames."""
    distance = (torch.arange(frames) - uniform(0, frames, count, 1)).abs()
    half = log_uniform(shortest / 2, longest / 2, count, 1)
    return (distance < half) & bernoulli(probability, count, 1)


def correlated_noise(
    count: int, frames: int, channels: int, time_constant: float
) -> Float[Tensor, "B T C"]:
    """Noise of unit variance, correlated over about `time_constant` frames."""
    knots = torch.arange(-2 * time_constant, frames + 2 * time_constant, time_constant)
    kernel = torch.exp(-((torch.arange(frames)[:, None] - knots) / time_constant).square())
    return kernel / kernel.norm(dim=1, keepdim=True) @ torch.randn(count, len(knots), channels)
