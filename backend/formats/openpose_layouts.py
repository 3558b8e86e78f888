"""The orders in which OpenPose's models list their points. Its files do not name the model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES, SIDES
from ..errors import HumorError

if TYPE_CHECKING:
    from jaxtyping import Float


def _right_first(*parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for side in SIDES[::-1] for part in parts)


_ARMS, _LEGS = _right_first("shoulder", "elbow", "wrist"), _right_first("hip", "knee", "ankle")
_FACE, _FEET = (*_right_first("eye"), *_right_first("ear")), KEYPOINT_NAMES[17:]
LAYOUTS = {
    "BODY_25": ("nose", "neck", *_ARMS, "mid_hip", *_LEGS, *_FACE, *_FEET),
    "BODY_25B": (*KEYPOINT_NAMES[:17], "upper_neck", "head_top", *_FEET),
    "COCO": ("nose", "neck", *_ARMS, *_LEGS, *_FACE),
}

# Rough lengths in metres. The limbs give a person's scale, and all are checked against it.
_LIMBS = {("shoulder", "elbow"): 0.3, ("elbow", "wrist"): 0.25, ("shoulder", "hip"): 0.5}
_LIMBS |= {("hip", "knee"): 0.4, ("knee", "ankle"): 0.4, ("ear", "shoulder"): 0.22}
_SHORT = {("nose", "eye"): 0.05, ("nose", "ear"): 0.13, ("eye", "ear"): 0.1}
_SHORT |= {("ankle", "heel"): 0.08, ("big_toe", "small_toe"): 0.07, ("heel", "big_toe"): 0.24}
_MAX_STRETCHED_SHARE = 0.05
_PEOPLE_CHECKED = 300


def to_keypoints(people: Float[np.ndarray, "N K 3"], layout: str) -> Float[np.ndarray, "N 23 3"]:
    names = LAYOUTS[layout]
    keypoints = np.zeros((len(people), len(KEYPOINT_NAMES), 3))
    for index, name in enumerate(names):
        if name in KEYPOINT:
            keypoints[:, KEYPOINT[name]] = people[:, index]
    return keypoints


def find_layout(path: Path, people: Float[np.ndarray, "N K 3"]) -> str:
    """The layout in which these points, each x, y and confidence, look like people."""
    count = people.shape[1]
    sample = people[np.linspace(0, len(people) - 1, _PEOPLE_CHECKED).astype(int)]
    misfits = {
        layout: _stretched_share(to_keypoints(sample, layout))
        for layout, names in LAYOUTS.items()
        if len(names) == count
    }
    best = min(misfits, key=lambda layout: misfits[layout], default=None)
    if best is None or misfits[best] > _MAX_STRETCHED_SHARE:
        raise HumorError(
            f"{path}: its {count} points a person are not in the order of "
            f"{', '.join(LAYOUTS)}. Run OpenPose with --model_pose BODY_25."
        )
    return best


def _stretched_share(people: Float[np.ndarray, "N 23 3"]) -> float:
    """Of the bones, those far too long for their person. Perspective only shortens them."""
    bones = [(side, *bone) for bone in _LIMBS | _SHORT for side in SIDES]
    ends = [[KEYPOINT.get(f"{side}_{part}", 0) for part in parts] for side, *parts in bones]
    usual = np.repeat(list((_LIMBS | _SHORT).values()), len(SIDES))
    points = people[:, ends]
    lengths = np.ma.masked_array(
        np.linalg.norm(points[:, :, 0, :2] - points[:, :, 1, :2], axis=-1),
        (points[..., 2] <= 0).any(-1),
    )
    scale = np.ma.median((lengths / usual)[:, : len(_LIMBS) * len(SIDES)], axis=1)
    stretched = lengths > scale[:, None] * (1.5 * usual + 0.15)
    return float(stretched.mean()) if stretched.count() else 1.0
