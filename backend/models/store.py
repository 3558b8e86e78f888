"""Reading and writing a network's weights."""

import os
from functools import cache
from pathlib import Path
from typing import TypeVar

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import nn

from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..weights import WEIGHTS_FOLDER

Network = TypeVar("Network", bound=nn.Module)


def weights_name(network: type[nn.Module]) -> str:
    return f"{network.__name__.lower()}.safetensors"


def load_network(network: type[Network], device: torch.device | str = "cpu") -> Network:
    """The trained network: the user's own from $HUMOR_WEIGHTS if it is there, else the shipped."""
    own = Path(os.environ.get("HUMOR_WEIGHTS") or WEIGHTS_FOLDER) / weights_name(network)
    path = own if own.exists() else WEIGHTS_FOLDER / own.name
    return _load(network, path, torch.device(device))  # pyright: ignore[reportReturnType]


@cache
def _load(network: type[nn.Module], path: Path, device: torch.device) -> nn.Module:
    with torch.random.fork_rng([]):  # a seeded caller draws the same numbers, cached or not
        model = network()
    try:
        # An older file lacks the parts named in ADDED. As they start out, they change nothing.
        added = getattr(network, "ADDED", ())
        fresh = {name: t for name, t in model.state_dict().items() if name.startswith(added)}
        model.load_state_dict(fresh | load(path.read_bytes()))
    except (OSError, SafetensorError, RuntimeError) as error:
        raise HumorError(
            f"{path}: these weights are missing or damaged. Install HuMoR again."
        ) from error
    return model.to(device).eval().requires_grad_(False)


def starting_network(network: type[Network], fine_tune: bool) -> Network:
    """A network to train: a copy of the one in use, or else a new one."""
    model = network()
    if fine_tune:
        model.load_state_dict(load_network(network).state_dict())
    return model


def save_network(model: nn.Module, folder: Path) -> Path:
    """Parameters go in half precision; buffers hold statistics that need all their digits."""
    parameters = {name: value.detach().half() for name, value in model.named_parameters()}
    tensors = {name: t.cpu().contiguous() for name, t in (model.state_dict() | parameters).items()}
    path = folder / weights_name(type(model))
    with atomic_write(path) as temporary:
        temporary.write_bytes(save(tensors))
    return path
