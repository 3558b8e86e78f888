"""The user's own SMPL, SMPL-H or SMPL-X model file, shaped by the smplx package."""

import re
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ...body.skeleton import PARENTS
from ...core.errors import HumorError, naming
from ..arrays import MAX_UNPACKED_BYTES, Arrays, numbers, read_npz
from ..text import read_bytes
from ..zips import is_zip
from .conventions import KINDS, kind_with
from .inert_pickle import arrays_in_pickle
from .stored import checked_faces

_KEYS = ("v_template", "shapedirs", "J_regressor", "weights", "f", "kintree_table")
_HEIGHTS = (0.5, 2.5)


@dataclass(frozen=True, eq=False)
class SmplModelData:
    """In the model's own frame, and with its own J joints."""

    kind: str
    gender: str | None  # if the file's name tells it
    template: Float[np.ndarray, "V 3"]
    directions: Float[np.ndarray, "V 3 B"]
    regressor: Float[np.ndarray, "J V"]
    weights: Float[np.ndarray, "V J"]
    faces: Int[np.ndarray, "F 3"]

    def shaped(
        self, betas: Float[np.ndarray, "N B"]
    ) -> tuple[Float[np.ndarray, "N V 3"], Float[np.ndarray, "N J 3"]]:
        """The resting vertices and joints for the first B directions."""
        import torch
        from smplx.lbs import blend_shapes, vertices2joints

        directions = torch.tensor(self.directions[..., : betas.shape[1]])
        vertices = torch.tensor(self.template) + blend_shapes(torch.tensor(betas), directions)  # pyright: ignore
        return vertices.numpy(), vertices2joints(torch.tensor(self.regressor), vertices).numpy()  # pyright: ignore


def read_model(path: Path) -> SmplModelData:
    """smplx's own loader is not used, since it unpickles whatever a file holds."""
    with naming(path):
        if not find_spec("smplx"):
            raise HumorError(
                "needs the smplx package, which has a licence of its own. "
                f'Install it with: "{sys.executable}" -m pip install smplx'
            )
        if is_zip(path):
            return _model(read_npz(path, _KEYS), _gender(path))
        return _model(arrays_in_pickle(read_bytes(path, MAX_UNPACKED_BYTES), _KEYS), _gender(path))


def _model(arrays: Arrays, gender: str | None) -> SmplModelData:
    if absent := [key for key in _KEYS if key not in arrays]:
        raise HumorError(
            f"is no SMPL model: it lacks '{absent[0]}'. Choose a file such as SMPL_NEUTRAL.pkl."
        )
    template = numbers(arrays, "v_template", None, 3)
    weights = numbers(arrays, "weights", len(template), None)
    kind = kind_with(weights.shape[1])
    if not kind or not _has_our_tree(numbers(arrays, "kintree_table", 2, weights.shape[1]), kind):
        raise HumorError(
            "has not the joints of SMPL, SMPL-H or SMPL-X. Choose a whole body's model."
        )
    faces = checked_faces(arrays, "f", len(template))
    if not _HEIGHTS[0] < np.ptp(template[:, 1]) < _HEIGHTS[1]:
        raise HumorError(
            "its body is not in metres with Y up. Choose the model as it is published."
        )
    directions = numbers(arrays, "shapedirs", len(template), 3, None)
    if kind == "smplx":  # the later directions are the face's expressions
        directions = directions[..., : 300 if directions.shape[-1] >= 400 else 10]
    regressor = numbers(arrays, "J_regressor", weights.shape[1], len(template))
    return SmplModelData(kind, gender, template, directions, regressor, weights, faces)


def _has_our_tree(table: Float[np.ndarray, "2 J"], kind: str) -> bool:
    shared = KINDS[kind].shared
    return table[0, shared[1:]].tolist() == [shared[p] for p in PARENTS[1 : len(shared)]]


def _gender(path: Path) -> str | None:
    """As in SMPLX_FEMALE.npz, basicmodel_m_lbs_10_207_0_v1.0.0.pkl and neutral/model.npz."""
    known = {"neutral": "neutral", "male": "male", "m": "male", "female": "female", "f": "female"}
    words = re.findall("[a-z]+", f"{path.stem} {path.parent.name}".lower())
    return next((known[word] for word in words if word in known), None)
