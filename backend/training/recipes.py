"""The networks that `humor train` makes, by name."""

from importlib import import_module
from pathlib import Path

from ..core.errors import HumorError

# In the order in which they build on each other.
_RECIPES = {
    "detector-errors": "DetectorErrorsRecipe",
    "motionet": "MotioNetRecipe",
    "humor": "HumorRecipe",
    "meva": "MevaRecipe",
    "humos": "HumosRecipe",
}
MODELS = tuple(_RECIPES)


def train_model(name: str, data: Path, folder: Path, steps: int | None, device: str | None) -> Path:
    """Train into `folder`, or carry on from the checkpoint there. Returns the weights file."""
    if name not in _RECIPES:
        raise HumorError(f"There is no model {name!r}. Choose one of {', '.join(MODELS)}.")
    import torch

    from ..models.devices import choose_device
    from .loop import train

    recipe = getattr(import_module(f".{name.replace('-', '_')}", __package__), _RECIPES[name])
    torch.manual_seed(0)
    return train(recipe(data, choose_device(device)), folder, steps)
