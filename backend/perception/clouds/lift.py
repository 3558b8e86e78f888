"""From keypoints in a relief to points in space, and how well they explain the cloud.

A keypoint lies a limb's radius behind the surface at its pixel, unless something hides it. Bone
lengths and BlazePose's depth hint decide which, by belief propagation over each point's depth.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...body.ik import length
from ...body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ...body.shape import Shape, rest_joints
from ...body.skeleton import KEYPOINT, KEYPOINT_NAMES, SIDES

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    from .shaded_depth import Relief

# How far a keypoint in plain view lies behind the skin, and the spread of that, in metres.
_DEPTHS = {"shoulder": (0.055, 0.025), "elbow": (0.045, 0.02), "wrist": (0.028, 0.02)}
_DEPTHS |= {"hip": (0.1, 0.03), "knee": (0.055, 0.02), "ankle": (0.04, 0.02)}
_OF_OTHERS = (0.015, 0.025)
_RADII, _RADIUS_SPREADS = np.array(
    [_DEPTHS.get(name.partition("_")[2], _OF_OTHERS) for name in KEYPOINT_NAMES]
).T
_BEHIND = np.arange(-0.1, 0.7, 0.02)  # the depths behind the skin that are weighed

# Two keypoints, the spread of the hint's depth between them, and the flesh around their line.
_PAIRS = (
    ("{}_hip", "{}_knee", 0.09, 0.085),
    ("{}_knee", "{}_ankle", 0.11, 0.06),
    ("{}_shoulder", "{}_elbow", 0.08, 0.055),
    ("{}_elbow", "{}_wrist", 0.09, 0.045),
    ("{}_shoulder", "{}_hip", 0.08, 0.11),
    ("{}_shoulder", "{}_ear", 0.07, 0.06),
    ("{}_ear", "nose", 0.04, 0.1),
    ("{}_ankle", "{}_heel", 0.04, 0.04),
    ("{}_ankle", "{}_big_toe", 0.07, 0.05),
)
_LINKS = [(a.format(s), b.format(s), hint, flesh) for a, b, hint, flesh in _PAIRS for s in SIDES]
_LINKS += [
    ("left_shoulder", "right_shoulder", 0.07, 0.09),
    ("left_hip", "right_hip", 0.035, 0.12),
    ("left_ear", "right_ear", 0.04, 0.1),
]
_ENDS = np.array([[KEYPOINT[first], KEYPOINT[second]] for first, second, *_ in _LINKS]).T
_HINT_SPREADS, _FLESH = np.array([link[2:] for link in _LINKS]).T
_LONG_BONES = slice(10)
_OWN_BONES = (np.arange(len(KEYPOINT_NAMES))[:, None, None] == _ENDS[:, _LONG_BONES]).any(1)
_LINKED = np.isin(np.arange(len(KEYPOINT_NAMES)), _ENDS)
_FOREARMS = [index for index, link in enumerate(_LINKS) if "wrist" in link[1]]
# Detectors are sure of the trunk and the face even where those are hidden.
_ALWAYS_SURE = [name.endswith(("hip", "shoulder", "ear", "nose")) for name in KEYPOINT_NAMES]
LENGTH_SPREAD = 0.04
HAND = 0.65  # of a forearm's length
FAR_OFF = 0.1  # metres; a greater miss counts no more


class Sketch(NamedTuple):
    """Keypoints in a relief's picture, whatever found them."""

    pixels: Float[np.ndarray, "23 2"]
    confidence: Float[np.ndarray, " 23"]  # 0 where a point is missing
    hint: Float[np.ndarray, " 23"] | None = None  # rough depths, for a body of the default size

    @property
    def whole_links(self) -> Bool[np.ndarray, " L"]:
        return self.confidence[_ENDS].min(0) > 0


@dataclass(frozen=True, eq=False)
class Lifted:
    positions: Float[np.ndarray, "23 3"]
    confidence: Float[np.ndarray, " 23"]
    misfit: float  # metres; about 0.02 for a right guess, over 0.05 for a wrong one


def apparent_size(relief: Relief, sketch: Sketch) -> float:
    """The person's size beside the default body's, if no joint were hidden."""
    points = relief.lift(sketch.pixels, _skin(relief, sketch)[0] + _RADII)
    ratios = length(points[_ENDS[0]] - points[_ENDS[1]]) / _rest_lengths()
    return float(np.median(ratios[_LONG_BONES]).clip(0.5, 1.3))


def lift(relief: Relief, sketch: Sketch, size: float) -> Lifted:
    skin, beside = _skin(relief, sketch)
    depths = skin[:, None] + size * _BEHIND
    beliefs = _propagate(
        _in_view(sketch, beside, _overlapped(relief, sketch, size)),
        _agreement(relief, sketch, depths, size),
    )
    depth = np.take_along_axis(depths, (beliefs.cumsum(1) < 0.5).sum(1)[:, None], 1)[:, 0]
    spread = (beliefs * np.abs(depths - depth[:, None])).sum(1)
    positions = relief.lift(sketch.pixels, depth)
    hidden = (depth - skin - size * _RADII).clip(0)
    doubt = (spread / 0.06) ** 2 + (beside / 0.06) ** 2 + (hidden / 0.3) ** 2
    confidence = _LINKED * np.sqrt(sketch.confidence) / (1 + doubt)
    return Lifted(positions, confidence, _misfit(relief, sketch, positions, beside, size))


def _skin(
    relief: Relief, sketch: Sketch
) -> tuple[Float[np.ndarray, " 23"], Float[np.ndarray, " 23"]]:
    """The cloud's depth at each keypoint, and how many metres beside the cloud that lies."""
    gaps, nearest = map(np.asarray, KDTree(relief.pixels).query(sketch.pixels, 5))
    depths = np.median(relief.depths[nearest], -1)
    return depths, gaps[:, 0] * depths / relief.camera.focal_px


def _overlapped(relief: Relief, sketch: Sketch, size: float) -> Bool[np.ndarray, " 23"]:
    """The keypoints that share their place in the picture with a long bone not their own."""
    points = sketch.pixels * np.median(relief.depths) / relief.camera.focal_px
    first, second = _ENDS[:, _LONG_BONES]
    inside = _distances(points, points[first], points[second]) < size * _FLESH[_LONG_BONES]
    return (inside & sketch.whole_links[_LONG_BONES] & ~_OWN_BONES).any(1)


def _distances(
    points: Float[np.ndarray, "N C"],
    starts: Float[np.ndarray, "L C"],
    ends: Float[np.ndarray, "L C"],
) -> Float[np.ndarray, "N L"]:
    offsets, bones = points[:, None] - starts, ends - starts
    along = ((offsets * bones).sum(-1) / np.maximum((bones**2).sum(-1), 1e-9)).clip(0, 1)
    return length(offsets - along[..., None] * bones)


def _in_view(
    sketch: Sketch, beside: Float[np.ndarray, " 23"], overlapped: Bool[np.ndarray, " 23"]
) -> Float[np.ndarray, "23 D"]:
    """How likely each depth is for each keypoint alone."""
    spreads = (_RADIUS_SPREADS + beside)[:, None]
    shown = np.exp(-0.5 * ((_BEHIND - _RADII[:, None]) / spreads) ** 2)
    hiding = np.where(overlapped | _ALWAYS_SURE, 0.1, 0.02) + 0.4 * (1 - sketch.confidence) ** 2
    return shown + hiding[:, None] * (_RADII[:, None] < _BEHIND) + 1e-4


def _agreement(
    relief: Relief, sketch: Sketch, depths: Float[np.ndarray, "23 D"], size: float
) -> Float[np.ndarray, "L D D"]:
    """How well each two depths of a link's ends suit its length and the hint."""
    first, second = _ENDS
    flat = length(sketch.pixels[first] - sketch.pixels[second])
    flat = flat * depths[first, 0] / relief.camera.focal_px
    step = depths[first, :, None] - depths[second, None]
    stretch = np.hypot(flat[:, None, None], step) - size * _rest_lengths()[:, None, None]
    surprise = 1 + (stretch / LENGTH_SPREAD) ** 2 / 4
    if sketch.hint is not None:
        hinted = size * (sketch.hint[first] - sketch.hint[second])
        surprise *= 1 + ((step - hinted[:, None, None]) / _HINT_SPREADS[:, None, None]) ** 2 / 4
    return np.where(sketch.whole_links[:, None, None], surprise**-2.5, 1)


def _propagate(
    alone: Float[np.ndarray, "23 D"], agreement: Float[np.ndarray, "L D D"]
) -> Float[np.ndarray, "23 D"]:
    senders, receivers = _ENDS.ravel(), _ENDS[::-1].ravel()
    tables = np.concatenate([agreement, agreement.swapaxes(1, 2)])
    beliefs, messages = alone, np.ones(tables.shape[:2])
    for _ in range(6):
        replies = np.roll(messages, len(agreement), 0)
        messages = np.einsum("ld,lde->le", beliefs[senders] / replies, tables)
        messages /= messages.max(1, keepdims=True)
        beliefs = alone.copy()
        np.multiply.at(beliefs, receivers, messages)
    return beliefs / beliefs.sum(1, keepdims=True)


def _misfit(
    relief: Relief,
    sketch: Sketch,
    positions: Float[np.ndarray, "23 3"],
    beside: Float[np.ndarray, " 23"],
    size: float,
) -> float:
    """Points far from any limb, limbs of the wrong length, and keypoints beside the person."""
    starts, bones = positions[_ENDS[0]], positions[_ENDS[1]] - positions[_ENDS[0]]
    stretch = np.abs(length(bones) - size * _rest_lengths())[_LONG_BONES]
    whole = sketch.whole_links
    bones[_FOREARMS] *= 1 + HAND
    step = max(len(relief.depths) // 400, 1)
    points = relief.lift(relief.pixels[::step], relief.depths[::step])
    bare = _distances(points, starts, starts + bones) - size * _FLESH
    misses = (
        (bare.min(1, where=whole, initial=FAR_OFF), 2),
        (np.where(whole[_LONG_BONES], stretch, LENGTH_SPREAD), 0.4),
        (np.where(sketch.confidence > 0, beside, 0)[_LINKED], 0.5),
    )
    return float(sum(weight * miss.clip(0, FAR_OFF).mean() for miss, weight in misses))


@cache
def _rest_lengths() -> Float[np.ndarray, " L"]:
    joints = rest_joints(Shape())
    keypoints = joints[KEYPOINT_JOINTS] + keypoint_offsets(joints)
    return length(keypoints[_ENDS[0]] - keypoints[_ENDS[1]])
