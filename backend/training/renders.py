"""Random outfits and backdrops for renders, which measure the detector and make the sample."""

from functools import cache

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.shape import Shape, rest_joints, rest_vertices
from ..body.skeleton import JOINT, KEYPOINT

_PALE, _DARK = np.array([0.95, 0.78, 0.68]), np.array([0.40, 0.26, 0.19])


def random_outfit(rng: np.random.Generator) -> Float[np.ndarray, "V 3"]:
    """Vertex colours: skin, hair and a face, a top, trousers or shorts, and mostly shoes."""
    vertices, joints = rest_vertices(Shape()), rest_joints(Shape())
    x, y, z = np.abs(vertices[:, 0]), vertices[:, 1], vertices[:, 2]
    skin = _PALE + rng.uniform() ** 1.5 * (_DARK - _PALE)
    hair = rng.uniform(0.05, 0.5) * np.array([1, 0.75, 0.5])
    waist = joints[0, 2] + rng.uniform(-0.03, 0.12)
    colours = np.tile(skin, (len(vertices), 1))
    colours[(z < waist) & (z > rng.choice([0.12, 0.12, 0.55, 0.7]))] = _cloth(rng)
    top = (z >= waist) & (z < joints[JOINT["neck"], 2] - 0.02)
    colours[top & (x < rng.choice([0.17, 0.3, 0.33, 0.66]))] = _cloth(rng)
    if rng.uniform() < 0.85:
        colours[z < 0.1] = _cloth(rng)
    eye, mouth = _face("left_eye"), _face("nose") + np.array([0, 0.012, -0.036])
    hairline = eye[2] + np.interp(y, [eye[1] + 0.03, eye[1] + 0.13], [0.055, -0.07])
    colours[z > hairline] = hair
    folded = np.stack([x, y, z], -1)
    for centre, size, colour in (
        (eye, (0.013, 0.03, 0.007), 0.15 * skin),
        (eye + np.array([0, -0.005, 0.02]), (0.022, 0.03, 0.005), hair),
        (mouth, (0.024, 0.02, 0.008), skin * [0.8, 0.5, 0.5]),
    ):
        colours[np.linalg.norm((folded - centre) / size, axis=-1) < 1] = colour
    creases = 1 + 0.1 * rng.uniform() * np.sin(vertices @ rng.normal(0, 40, (3, 3))).sum(1)
    return (colours * np.where(z < eye[2] - 0.15, creases, 1)[:, None]).clip(0, 1)


def random_backdrop(rng: np.random.Generator, side: int) -> UInt8[np.ndarray, "side side 3"]:
    """Soft patches of dull colour, with a few hard edges."""
    cells = int(rng.integers(2, 7))
    patches = rng.uniform(50, 220) + rng.normal(0, 25, (cells, cells, 1))
    patches = (patches + rng.normal(0, 10, (cells, cells, 3))).clip(0, 255).astype(np.uint8)
    image = cv2.resize(patches, (side, side), interpolation=cv2.INTER_CUBIC)
    for _ in range(rng.integers(6)):
        (top, left), (height, width) = rng.integers(side, size=2), rng.integers(side // 3, size=2)
        image[top : top + height, left : left + width] = 255 * _cloth(rng)
    return image


def _cloth(rng: np.random.Generator) -> Float[np.ndarray, " 3"]:
    return (rng.uniform(0.08, 0.9) + rng.normal(0, rng.choice([0.03, 0.2]), 3)).clip(0.03, 1)


@cache
def _face(keypoint: str) -> Float[np.ndarray, " 3"]:
    joints, index = rest_joints(Shape()), KEYPOINT[keypoint]
    return joints[KEYPOINT_JOINTS[index]] + keypoint_offsets(joints)[index]
