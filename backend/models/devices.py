"""Choosing the torch device."""

from collections.abc import Callable
from dataclasses import replace

import torch

from ..core.errors import HumorError, is_out_of_memory
from ..take import Take

FALLBACK_NOTE = "The graphics card ran out of memory, so the processor did the work."


def choose_device(name: str | None) -> torch.device:
    """The named device, or else CUDA, then MPS, then the CPU."""
    if name in (None, "auto"):
        found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        return torch.device(next((kind for kind, available in found.items() if available), "cpu"))
    try:
        device = torch.device(name.lower())
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise HumorError(
            f"The device {name!r} is not available here. Choose cpu, or name none."
        ) from error
    return device


def on_device(name: str | None, work: Callable[[torch.device], Take]) -> Take:
    """The work's take, made again on the CPU if a graphics card has too little memory."""
    device = choose_device(name)
    try:
        return work(device)
    except RuntimeError as error:
        if device.type == "cpu" or not is_out_of_memory(error):
            raise
    torch.cuda.empty_cache()
    take = work(torch.device("cpu"))
    return replace(take, notes=(*take.notes, FALLBACK_NOTE))
