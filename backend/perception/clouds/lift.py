"""From keypoints in a shaded depth image to points in space, and how well they explain the cloud.

A keypoint lies a limb's radius behind the surface at its pixel, unless something hides it. Bone
lengths and the detector's 3D estimate decide which, by belief propagation over each point's depth.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ...body.shape import Shape, rest_joints
from ...body.skeleton import KEYPOINT, KEYPOINT_NAMES, SIDES
from ...core.annotations import Bool, Float
from ...core.rotations import length
from .shaded_depth import ShadedDepth

# How far a keypoint in plain view lies behind the skin, and the sigma of that, in metres.
_DEPTHS = {"shoulder": (0.055, 0.025), "elbow": (0.045, 0.02), "wrist": (0.028, 0.02)}
_DEPTHS |= {"hip": (0.1, 0.03), "knee": (0.055, 0.02), "ankle": (0.04, 0.02)}
_OF_OTHERS = (0.015, 0.025)
_RADII, _RADIUS_SIGMAS = np.array(
    [_DEPTHS.get(name.partition("_")[2], _OF_OTHERS) for name in KEYPOINT_NAMES]
).T
_BEHIND = np.arange(-0.1, 0.7, 0.02)  # the depths behind the skin that are weighed

# Two keypoints, the sigma of their estimated difference in depth, and the radius of their limb.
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
_LINKS = [(a.format(s), b.format(s), *values) for a, b, *values in _PAIRS for s in SIDES]
_LINKS += [
    ("left_shoulder", "right_shoulder", 0.07, 0.09),
    ("left_hip", "right_hip", 0.035, 0.12),
    ("left_ear", "right_ear", 0.04, 0.1),
]
_ENDS = np.array([[KEYPOINT[first], KEYPOINT[second]] for first, second, *_ in _LINKS]).T
_DEPTH_SIGMAS, _LIMB_RADII = np.array([link[2:] for link in _LINKS]).T
_LONG_BONES = slice(10)
_OWN_BONES = (np.arange(len(KEYPOINT_NAMES))[:, None, None] == _ENDS[:, _LONG_BONES]).any(1)
_LINKED = np.isin(np.arange(len(KEYPOINT_NAMES)), _ENDS)
_FOREARMS = [index for index, link in enumerate(_LINKS) if "wrist" in link[1]]
# Detectors are confident of the trunk and the face even where those are hidden.
_ALWAYS_CONFIDENT = [name.endswith(("hip", "shoulder", "ear", "nose")) for name in KEYPOINT_NAMES]
LENGTH_SIGMA = 0.04
HAND = 0.65  # of a forearm's length
MAX_ERROR = 0.1  # metres; errors are truncated here


class ImagePose(NamedTuple):
    """Keypoints in a shaded depth image, whatever found them."""

    pixels: Float[np.ndarray, "23 2"]
    confidence: Float[np.ndarray, " 23"]  # 0 where a point is missing
    depths: Float[np.ndarray, " 23"] | None = None  # rough depths, for a body of the default size

    @property
    def whole_links(self) -> Bool[np.ndarray, " L"]:
        return self.confidence[_ENDS].min(0) > 0


@dataclass(frozen=True, eq=False)
class LiftedPose:
    positions: Float[np.ndarray, "23 3"]
    confidence: Float[np.ndarray, " 23"]
    error: float  # metres; about 0.02 for a right pose, over 0.05 for a wrong one


def apparent_size(shaded: ShadedDepth, pose: ImagePose) -> float:
    """The person's size beside the default body's, if no joint were hidden."""
    points = shaded.lift(pose.pixels, _skin(shaded, pose)[0] + _RADII)
    ratios = length(points[_ENDS[0]] - points[_ENDS[1]]) / _rest_lengths()
    return float(np.median(ratios[_LONG_BONES]).clip(0.5, 1.3))


def lift(shaded: ShadedDepth, pose: ImagePose, size: float) -> LiftedPose:
    skin, beside = _skin(shaded, pose)
    depths = skin[:, None] + size * _BEHIND
    unary = _unary(pose, beside, _overlapped(shaded, pose, size))
    beliefs = _propagate(unary, _pairwise(shaded, pose, depths, size))
    depth = np.take_along_axis(depths, (beliefs.cumsum(1) < 0.5).sum(1)[:, None], 1)[:, 0]
    deviation = (beliefs * np.abs(depths - depth[:, None])).sum(1)
    positions = shaded.lift(pose.pixels, depth)
    hidden = (depth - skin - size * _RADII).clip(0)
    uncertainty = (deviation / 0.06) ** 2 + (beside / 0.06) ** 2 + (hidden / 0.3) ** 2
    confidence = _LINKED * np.sqrt(pose.confidence) / (1 + uncertainty)
    return LiftedPose(positions, confidence, _fit_error(shaded, pose, positions, beside, size))


def _skin(
    shaded: ShadedDepth, pose: ImagePose
) -> tuple[Float[np.ndarray, " 23"], Float[np.ndarray, " 23"]]:
    """The cloud's depth at each keypoint, and how many metres beside the cloud that lies."""
    gaps, nearest = map(np.asarray, KDTree(shaded.pixels).query(pose.pixels, 5))
    depths = np.median(shaded.depths[nearest], -1)
    return depths, gaps[:, 0] * depths / shaded.camera.focal_px


def _overlapped(shaded: ShadedDepth, pose: ImagePose, size: float) -> Bool[np.ndarray, " 23"]:
    """The keypoints that overlap, in the picture, a long bone not their own."""
    points = pose.pixels * np.median(shaded.depths) / shaded.camera.focal_px
    first, second = _ENDS[:, _LONG_BONES]
    inside = _distances(points, points[first], points[second]) < size * _LIMB_RADII[_LONG_BONES]
    return (inside & pose.whole_links[_LONG_BONES] & ~_OWN_BONES).any(1)


def _distances(
    points: Float[np.ndarray, "N C"],
    starts: Float[np.ndarray, "L C"],
    ends: Float[np.ndarray, "L C"],
) -> Float[np.ndarray, "N L"]:
    offsets, bones = points[:, None] - starts, ends - starts
    along = ((offsets * bones).sum(-1) / np.maximum((bones**2).sum(-1), 1e-9)).clip(0, 1)
    return length(offsets - along[..., None] * bones)


def _unary(
    pose: ImagePose, beside: Float[np.ndarray, " 23"], overlapped: Bool[np.ndarray, " 23"]
) -> Float[np.ndarray, "23 D"]:
    """The likelihood of each depth for each keypoint alone."""
    sigmas = (_RADIUS_SIGMAS + beside)[:, None]
    shown = np.exp(-0.5 * ((_BEHIND - _RADII[:, None]) / sigmas) ** 2)
    hiding = np.where(overlapped | _ALWAYS_CONFIDENT, 0.1, 0.02) + 0.4 * (1 - pose.confidence) ** 2
    return shown + hiding[:, None] * (_RADII[:, None] < _BEHIND) + 1e-4


def _pairwise(
    shaded: ShadedDepth, pose: ImagePose, depths: Float[np.ndarray, "23 D"], size: float
) -> Float[np.ndarray, "L D D"]:
    """How well each two depths of a link's ends suit its length and the estimated depths."""
    first, second = _ENDS
    flat = length(pose.pixels[first] - pose.pixels[second])
    flat = flat * depths[first, 0] / shaded.camera.focal_px
    step = depths[first, :, None] - depths[second, None]
    excess = np.hypot(flat[:, None, None], step) - size * _rest_lengths()[:, None, None]
    penalty = 1 + (excess / LENGTH_SIGMA) ** 2 / 4
    if pose.depths is not None:
        estimated = size * (pose.depths[first] - pose.depths[second])
        penalty *= 1 + ((step - estimated[:, None, None]) / _DEPTH_SIGMAS[:, None, None]) ** 2 / 4
    return np.where(pose.whole_links[:, None, None], penalty**-2.5, 1)


def _propagate(
    unary: Float[np.ndarray, "23 D"], pairwise: Float[np.ndarray, "L D D"]
) -> Float[np.ndarray, "23 D"]:
    senders, receivers = _ENDS.ravel(), _ENDS[::-1].ravel()
    tables = np.concatenate([pairwise, pairwise.swapaxes(1, 2)])
    beliefs, messages = unary, np.ones(tables.shape[:2])
    for _ in range(6):
        replies = np.roll(messages, len(pairwise), 0)
        messages = np.einsum("ld,lde->le", beliefs[senders] / replies, tables)
        messages /= messages.max(1, keepdims=True)
        beliefs = unary.copy()
        np.multiply.at(beliefs, receivers, messages)
    return beliefs / beliefs.sum(1, keepdims=True)


def _fit_error(
    shaded: ShadedDepth,
    pose: ImagePose,
    positions: Float[np.ndarray, "23 3"],
    beside: Float[np.ndarray, " 23"],
    size: float,
) -> float:
    """Points far from any limb, limbs of the wrong length, and keypoints beside the person."""
    starts, bones = positions[_ENDS[0]], positions[_ENDS[1]] - positions[_ENDS[0]]
    excess = np.abs(length(bones) - size * _rest_lengths())[_LONG_BONES]
    whole = pose.whole_links
    bones[_FOREARMS] *= 1 + HAND
    step = max(len(shaded.depths) // 400, 1)
    points = shaded.lift(shaded.pixels[::step], shaded.depths[::step])
    outside = _distances(points, starts, starts + bones) - size * _LIMB_RADII
    terms = (
        (outside.min(1, where=whole, initial=MAX_ERROR), 2),
        (np.where(whole[_LONG_BONES], excess, LENGTH_SIGMA), 0.4),
        (np.where(pose.confidence > 0, beside, 0)[_LINKED], 0.5),
    )
    return float(sum(weight * term.clip(0, MAX_ERROR).mean() for term, weight in terms))


@cache
def _rest_lengths() -> Float[np.ndarray, " L"]:
    joints = rest_joints(Shape())
    keypoints = joints[KEYPOINT_JOINTS] + keypoint_offsets(joints)
    return length(keypoints[_ENDS[0]] - keypoints[_ENDS[1]])
