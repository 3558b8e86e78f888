"""Random tensors for augmentation, all from torch's own generator."""

import math

import torch
from jaxtyping import Bool, Float
from torch import Tensor


def chance(probability: float, *shape: int) -> Bool[Tensor, "*shape"]:
    return torch.rand(shape) < probability


def uniform(low: float, high: float, *shape: int) -> Float[Tensor, "*shape"]:
    return low + (high - low) * torch.rand(shape)


def log_uniform(low: float, high: float, *shape: int) -> Float[Tensor, "*shape"]:
    return uniform(math.log(low), math.log(high), *shape).exp()


def stretch(probability: float, longest: float, count: int, frames: int) -> Bool[Tensor, "B T"]:
    """In some of `count` windows, one run of frames."""
    distance = (torch.arange(frames) - uniform(0, frames, count, 1)).abs()
    return (distance < log_uniform(0.5, longest / 2, count, 1)) & chance(probability, count, 1)


def drift(count: int, frames: int, channels: int, memory: float) -> Float[Tensor, "B T C"]:
    """Noise of unit variance that forgets itself in about `memory` frames."""
    knots = torch.arange(-2 * memory, frames + 2 * memory, memory)
    kernel = torch.exp(-((torch.arange(frames)[:, None] - knots) / memory).square())
    return kernel / kernel.norm(dim=1, keepdim=True) @ torch.randn(count, len(knots), channels)
