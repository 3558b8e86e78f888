"""The shape space: six sliders to a resting skeleton and mesh."""

from dataclasses import asdict, dataclass

import numpy as np

from ..core.annotations import Float
from ..core.options import HEIGHT_RANGE, check_range
from ..core.rotations import rotate, swing
from ..core.stored_names import SHAPE_FIELDS, named
from .mesh import baked, skin
from .skeleton import JOINT, PARENTS, SIDES

# How many evenly spaced values of each slider are baked. This height is Anny's, from 0 to 1.
ANCHORS = {"gender": 2, "age": 4, "weight": 3, "muscle": 3, "proportions": 2, "height": 2}
# The joint that each bone points at; the tips of the chains have none.
_FORKS = {"pelvis": "spine1", "spine3": "neck"} | {f"{s}_wrist": f"{s}_middle1" for s in SIDES}
_NEXT = {parent: joint for joint, parent in enumerate(PARENTS) if parent >= 0}
_NEXT |= {JOINT[fork]: JOINT[child] for fork, child in _FORKS.items()}


@dataclass(frozen=True)
class Shape:
    height: float = 1.72  # metres
    gender: float = 0.5  # 0 male, 1 female
    age: float = 2 / 3  # 0 baby, 1/3 child, 2/3 young adult, 1 old
    weight: float = 0.5
    muscle: float = 0.5
    proportions: float = 0.5  # 0 idealised, 1 uncommon

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            low, high = HEIGHT_RANGE if name == "height" else (0, 1)
            check_range(name, value, low, high, " metres" if name == "height" else "")


def stored_shape(shape: Shape) -> dict[str, float]:
    values = shape.height, shape.gender, shape.age, shape.weight, shape.muscle, shape.proportions
    return named(SHAPE_FIELDS, *values)


def rest_joints(shape: Shape) -> Float[np.ndarray, "52 3"]:
    weights, scale = _anchor_weights(shape)
    return scale * _blend(weights, "skeletons")[0]


def rest_vertices(
    shape: Shape, joints: Float[np.ndarray, "52 3"] | None = None
) -> Float[np.ndarray, "V 3"]:
    """The shape's mesh; with `joints`, stretched along its bones to fit that skeleton."""
    weights, scale = _anchor_weights(shape)
    coefficients = _blend(weights, "coefficients").astype(np.float32)
    vertices = scale * (baked()["mean"] + np.tensordot(coefficients, baked()["basis"], 1))
    if joints is None:
        return vertices
    own = rest_joints(shape)
    return skin(vertices, own, joints, _stretches(own, joints))


def bone_tails(shape: Shape, joints: Float[np.ndarray, "52 3"]) -> Float[np.ndarray, "52 3"]:
    """Where each bone ends: at the next joint of its chain, or at the tip of the body part."""
    weights, scale = _anchor_weights(shape)
    own, tails = scale * _blend(weights, "skeletons")
    tails = joints + rotate(_stretches(own, joints), tails - own)
    tails[list(_NEXT)] = joints[list(_NEXT.values())]
    return tails


def standing_height(shape: Shape, joints: Float[np.ndarray, "52 3"]) -> float:
    """The height of the shape's mesh on another skeleton."""
    head = JOINT["head"]
    return float(shape.height + joints[head, 2] - rest_joints(shape)[head, 2])


def _stretches(
    own: Float[np.ndarray, "52 3"], joints: Float[np.ndarray, "52 3"]
) -> Float[np.ndarray, "52 3 3"]:
    """For each bone, the map that takes it to its new length and direction and keeps its girth."""
    maps = np.tile(np.eye(3), (len(own), 1, 1))
    heads, ends = list(_NEXT), list(_NEXT.values())
    old, new = own[ends] - own[heads], joints[ends] - joints[heads]
    length = np.linalg.norm(old, axis=-1)[:, None, None]
    gain = np.linalg.norm(new, axis=-1)[:, None, None] / length - 1
    maps[heads] = swing(old, new) @ (np.eye(3) + gain * old[:, :, None] * old[:, None] / length**2)
    # A foot grows along the floor, so that its sole stays flat.
    for side in SIDES:
        ankle, ball = JOINT[f"{side}_ankle"], JOINT[f"{side}_foot"]
        reach = (joints[ball, 1] - joints[ankle, 1]) / (own[ball, 1] - own[ankle, 1])
        maps[ankle] = np.diag([1, reach, joints[ankle, 2] / own[ankle, 2]])
    return maps


def _hat(value: float, anchors: int) -> Float[np.ndarray, " anchors"]:
    return np.maximum(0, 1 - np.abs(value * (anchors - 1) - np.arange(anchors)))


def _anchor_weights(shape: Shape) -> tuple[np.ndarray, float]:
    """Each anchor's weight, and the scale that makes up a height beyond Anny's range."""
    weights = np.ones(())
    for name, count in ANCHORS.items():
        if name != "height":
            weights = np.multiply.outer(weights, _hat(getattr(shape, name), count))
    shortest, tallest = _blend(weights, "heights")
    reached = float(np.clip(shape.height, shortest, tallest))
    stature = _hat((reached - shortest) / (tallest - shortest), ANCHORS["height"])
    return np.multiply.outer(weights, stature), shape.height / reached


def _blend(weights: np.ndarray, key: str) -> np.ndarray:
    return np.tensordot(weights, baked()[key], weights.ndim)
