"""What swapping, flipping and ignoring do to a view's keypoints."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.keypoints import KEYPOINT_JOINTS
from ..body.proportions import ancestors
from ..body.skeleton import JOINT_NAMES, KEYPOINT, SIDES
from ..observations import Keypoints, View
from .corrections import FLIP, LIMB_ROOTS, SWAP, Correction

_SHOULDERS, _HIPS = ([KEYPOINT[f"{side}_{part}"] for side in SIDES] for part in ("shoulder", "hip"))


def relabelled(view: View, correction: Correction) -> Keypoints:
    keypoints, frames = view.keypoints, correction.frames(view.times + view.time_offset)
    if correction.kind == SWAP:
        return _swapped(keypoints, frames, correction.part)
    chosen = frames[:, None] & keypoints_below(LIMB_ROOTS[correction.part])
    if correction.kind != FLIP:
        return replace(keypoints, confidence=keypoints.confidence * ~chosen)
    if keypoints.hint is None:
        return keypoints
    hint, pivot = keypoints.hint.copy(), KEYPOINT[JOINT_NAMES[LIMB_ROOTS[correction.part]]]
    hint[..., 2] = np.where(chosen, 2 * hint[:, pivot, None, 2] - hint[..., 2], hint[..., 2])
    return replace(keypoints, hint=hint)


def keypoints_below(joint: int) -> Bool[np.ndarray, " 23"]:
    """Those that move when this joint rotates."""
    return (ancestors()[KEYPOINT_JOINTS, joint] > 0) & np.not_equal(KEYPOINT_JOINTS, joint)


def _swapped(keypoints: Keypoints, frames: Bool[np.ndarray, " N"], pair: str) -> Keypoints:
    chosen = np.ones(keypoints.confidence.shape, bool)
    if pair != "body":
        chosen[:] = np.any([keypoints_below(LIMB_ROOTS[f"{s}_{pair[:-1]}"]) for s in SIDES], 0)
        # The girdle was swapped with the limbs if the trunk is twisted by over 90 degrees.
        twisted = (_across(keypoints, _SHOULDERS) * _across(keypoints, _HIPS)).sum(1) < 0
        chosen[:, _SHOULDERS if pair == "arms" else _HIPS] = twisted[:, None]
    return keypoints.with_sides_swapped(chosen & frames[:, None])


def _across(keypoints: Keypoints, girdle: list[int]) -> Float[np.ndarray, "N C"]:
    points = keypoints.pixels if keypoints.hint is None else keypoints.hint
    seen = keypoints.confidence[:, girdle].all(1, keepdims=True)
    return (points[:, girdle[0]] - points[:, girdle[1]]) * seen
