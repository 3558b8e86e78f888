"""Google's BlazePose on single images: one network finds people, another places their landmarks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..body.skeleton import KEYPOINT_NAMES
from ..formats.video.picture import Picture, Region
from .networks import infer

if TYPE_CHECKING:
    from jaxtyping import Float, UInt8

    Image = Picture | UInt8[np.ndarray, "H W 3"]

DETECTOR, LANDMARKER = MODEL_NAMES = ("pose_detection", "pose_landmark_full")
DETECTOR_SIDE, LANDMARKER_SIDE = 224, 256
LANDMARKER_OUTPUTS = (0, 1, 3, 4)  # all but the mask
MIN_PRESENCE = 0.5
REGION_MARGIN = 1.25
SAME_FACE_OVERLAP = 0.3
HEATMAP_REACH = 3  # cells on each side of a landmark

# BlazePose's index of each keypoint on the left. Its twin on the right follows it, but for the eye.
_LEFT = {"ear": 7, "shoulder": 11, "elbow": 13, "wrist": 15, "hip": 23, "knee": 25, "ankle": 27}
_LEFT |= {"heel": 29, "big_toe": 31}
_INDEX = {"nose": 0, "left_eye": 2, "right_eye": 5}
_INDEX |= {f"left_{part}": index for part, index in _LEFT.items()}
_INDEX |= {f"right_{part}": index + 1 for part, index in _LEFT.items()}
# BlazePose has no small toes: they lie on the big ones, with no confidence.
LANDMARK_OF_KEYPOINT = [_INDEX[name.replace("small", "big")] for name in KEYPOINT_NAMES]
_HAS_LANDMARK = np.array([name in _INDEX for name in KEYPOINT_NAMES])


@dataclass(frozen=True)
class Detection:
    region: Region
    score: float


@dataclass(frozen=True, eq=False)
class Landmarks:
    """One person in one image, in the order of KEYPOINT_NAMES."""

    pixels: Float[np.ndarray, "23 2"]
    confidence: Float[np.ndarray, " 23"]
    hint: Float[np.ndarray, "23 3"]  # metres from between the hips: right, down, away
    presence: float  # how likely it is that the region held a person
    region: Region  # the one that fits these landmarks, to use for the next look


def detect_people(
    image: Image, within: Region | None = None, min_score: float = 0.5
) -> list[Detection]:
    """The people in the image, or in a part of it, surest first."""
    picture = Picture.of(image)
    width, height = picture.size
    within = within or Region(width / 2, height / 2, max(width, height))
    crop = picture.crop(within, DETECTOR_SIDE, black_border=True)
    raw, logits = infer(DETECTOR, crop * np.float32(2 / 255) - 1, (0, 1))
    scores = _sigmoid(logits[:, 0])
    order = np.flatnonzero(scores >= min_score)
    order = order[np.argsort(-scores[order], kind="stable")]
    # A face's centre and extent, then the hips' centre and a point on the circle around the body.
    points = raw[order, :8].reshape(-1, 4, 2) / DETECTOR_SIDE
    points[:, [0, 2, 3]] += _anchors()[order, None]
    scores = scores[order]
    people = []
    while len(scores):
        same = _overlap_with_first(points[:, 0], points[:, 1]) > SAME_FACE_OVERLAP
        same[0] = True
        hips, top = within.to_image(np.average(points[same, 2:], axis=0, weights=scores[same]))
        people.append(Detection(region_around(hips, top), float(scores[0])))
        points, scores = points[~same], scores[~same]
    return people


def find_landmarks(image: Image, region: Region) -> Landmarks:
    """One look at a region. The result means nothing if its presence is under MIN_PRESENCE."""
    picture = Picture.of(image)
    crop = picture.crop(region, LANDMARKER_SIDE) * np.float32(1 / 255)
    raw, presence, heatmaps, world = infer(LANDMARKER, crop, LANDMARKER_OUTPUTS)
    raw = raw.reshape(-1, 5)
    points = region.to_image(_refine(raw[:, :2] / LANDMARKER_SIDE, heatmaps))
    pixels = points[LANDMARK_OF_KEYPOINT]
    inside = ((pixels >= 0) & (pixels <= picture.size)).all(-1)
    hint = world.reshape(-1, 3)[LANDMARK_OF_KEYPOINT].astype(np.float64)
    hint[:, :2] = hint[:, :2] @ region.turn.T
    return Landmarks(
        pixels=pixels,
        confidence=_sigmoid(raw[LANDMARK_OF_KEYPOINT, 3]) * (inside & _HAS_LANDMARK),
        hint=hint,
        presence=float(presence[0]),
        region=region_around(points[33], points[34]),
    )


def settle_landmarks(
    image: Image, region: Region, *, tolerance: float = 0.03, looks: int = 4
) -> Landmarks | None:
    """Look again until the region moves by under `tolerance` of its size. None for nobody."""
    found = None
    for _ in range(looks):
        found = find_landmarks(image, region)
        if found.presence < MIN_PRESENCE:
            return None
        turn = abs(math.remainder(found.region.angle - region.angle, math.tau))
        moved = max(found.region.distance(region), found.region.size_change(region) / 2, turn / 4)
        if moved < tolerance:
            break
        region = found.region
    return found


def region_around(hips: Float[np.ndarray, " 2"], top: Float[np.ndarray, " 2"]) -> Region:
    """From the hips' centre and the point beyond the head on the circle that holds the body."""
    right, down = top - hips
    size = max(2 * REGION_MARGIN * math.hypot(right, down), 1.0)
    return Region(float(hips[0]), float(hips[1]), size, math.atan2(right, -down))


def _refine(
    points: Float[np.ndarray, "N 2"], heatmaps: Float[np.ndarray, "side side N"]
) -> Float[np.ndarray, "N 2"]:
    """Move each point to the centre of the heat around it, where there is enough."""
    side = len(heatmaps)
    own_cell = (points * side).astype(int)
    cells = own_cell[..., None] + np.arange(-HEATMAP_REACH, HEATMAP_REACH + 1)
    valid = (cells >= 0) & (cells < side)
    columns, rows = cells.clip(0, side - 1).transpose(1, 0, 2)
    channels = np.arange(len(points))[:, None, None]
    heat = _sigmoid(heatmaps[rows[:, :, None], columns[:, None], channels])
    heat *= valid[:, 1, :, None] & valid[:, 0, None]
    moments = np.stack([(heat.sum(1) * columns).sum(1), (heat.sum(2) * rows).sum(1)], -1)
    centres = moments / side / np.maximum(heat.sum((1, 2)), 1e-9)[:, None]
    trusted = (heat.max((1, 2)) >= 0.5) & valid[..., HEATMAP_REACH].all(1)
    return np.where(trusted[:, None], centres, points)


def _overlap_with_first(
    centres: Float[np.ndarray, "N 2"], extents: Float[np.ndarray, "N 2"]
) -> Float[np.ndarray, " N"]:
    """Intersection over union of boxes."""
    low, high = centres - extents / 2, centres + extents / 2
    shared = (np.minimum(high, high[0]) - np.maximum(low, low[0])).clip(0).prod(1)
    areas = extents.prod(1)
    return shared / np.maximum(areas + areas[0] - shared, 1e-9)


@cache
def _anchors() -> Float[np.ndarray, "2254 2"]:
    grids = []
    for cells, per_cell in ((28, 2), (14, 2), (7, 6)):
        steps = (np.arange(cells) + 0.5) / cells
        grids.append(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2).repeat(per_cell, 0))
    return np.concatenate(grids)


def _sigmoid(logits: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2)
