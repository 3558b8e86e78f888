"""Google's BlazePose on single images: one network proposes people, another finds landmarks."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..body.skeleton import KEYPOINT_NAMES
from ..core.annotations import Float
from ..environment.detector_files import HEAVY
from ..formats.video.picture import Picture, Region
from .detector import Landmarks, Proposal
from .networks import infer

if TYPE_CHECKING:
    import torch

    from ..models.detector_errors import DetectorErrors
    from .detector import Image

PROPOSER, FULL_LANDMARKER = "pose_detection", "pose_landmark_full"
PROPOSER_SIDE, LANDMARKER_SIDE = 224, 256
LANDMARKER_OUTPUTS = (0, 1, 3, 4)  # all but the mask
REGION_MARGIN = 1.25
NMS_IOU = 0.3  # face boxes that overlap more are merged
HEATMAP_RADIUS = 3  # cells on each side of a landmark

# BlazePose's index of each keypoint on the left. The right one follows it, except for the eye.
_LEFT = {"ear": 7, "shoulder": 11, "elbow": 13, "wrist": 15, "hip": 23, "knee": 25, "ankle": 27}
_LEFT |= {"heel": 29, "big_toe": 31}
_INDEX = {"nose": 0, "left_eye": 2, "right_eye": 5}
_INDEX |= {f"left_{part}": index for part, index in _LEFT.items()}
_INDEX |= {f"right_{part}": index + 1 for part, index in _LEFT.items()}
# BlazePose has no small toes: they lie on the big ones, with no confidence.
LANDMARK_OF_KEYPOINT = [_INDEX[name.replace("small", "big")] for name in KEYPOINT_NAMES]
_PALMS = np.array([[17, 19, 21], [18, 20, 22]])
_HAS_LANDMARK = np.array([name in _INDEX for name in KEYPOINT_NAMES])


class BlazePose:
    """A Detector. Its variants differ in the landmark network alone."""

    def __init__(self, name: str, landmarker: str, slow_step: float = 0.04) -> None:
        self.name, self.landmarker, self.slow_step = name, landmarker, slow_step
        self.model_files: tuple[str, ...] = (PROPOSER, landmarker)

    def detect_people(
        self, image: Image, within: Region | None = None, min_score: float = 0.5
    ) -> list[Proposal]:
        picture = Picture.of(image)
        width, height = picture.size
        within = within or Region(width / 2, height / 2, max(width, height))
        crop = picture.crop(within, PROPOSER_SIDE, black_border=True)
        raw, logits = infer(PROPOSER, crop * np.float32(2 / 255) - 1, (0, 1))
        scores = _sigmoid(logits[:, 0])
        order = np.flatnonzero(scores >= min_score)
        order = order[np.argsort(-scores[order], kind="stable")]
        # A face's centre and extent, the hips' centre, and a point on the circle around the body.
        points = raw[order, :8].reshape(-1, 4, 2) / PROPOSER_SIDE
        points[:, [0, 2, 3]] += _anchors()[order, None]
        scores = scores[order]
        people = []
        while len(scores):
            same = _iou_with_first(points[:, 0], points[:, 1]) > NMS_IOU
            same[0] = True
            hips, top = within.to_image(np.average(points[same, 2:], axis=0, weights=scores[same]))
            people.append(Proposal(region_around(hips, top), float(scores[0])))
            points, scores = points[~same], scores[~same]
        return people

    def find_landmarks(self, image: Image, region: Region) -> Landmarks:
        picture = Picture.of(image)
        crop = picture.crop(region, LANDMARKER_SIDE) * np.float32(1 / 255)
        raw, presence, heatmaps, world = infer(self.landmarker, crop, LANDMARKER_OUTPUTS)
        raw = raw.reshape(-1, 5)
        points = region.to_image(_refine(raw[:, :2] / LANDMARKER_SIDE, heatmaps))
        inside = ((points >= 0) & (points <= picture.size)).all(-1)
        confidence = _sigmoid(raw[:, 3]) * inside
        estimate_3d = world.reshape(-1, 3).astype(np.float64)
        estimate_3d[:, :2] = estimate_3d[:, :2] @ region.rotation.T
        body = LANDMARK_OF_KEYPOINT
        return Landmarks(
            pixels=points[body],
            confidence=confidence[body] * _HAS_LANDMARK,
            estimate_3d=estimate_3d[body],
            presence=float(presence[0]),
            region=region_around(points[33], points[34]),
            palms=np.dstack([points[_PALMS], confidence[_PALMS], estimate_3d[_PALMS]]),
        )

    def error_model(self, device: torch.device | str) -> DetectorErrors:
        # Detection alone needs no torch.
        from ..models.detector_errors import DetectorErrors, HeavyDetectorErrors
        from ..models.store import load_network

        return load_network(
            HeavyDetectorErrors if self.landmarker == HEAVY else DetectorErrors, device
        )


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
    cells = own_cell[..., None] + np.arange(-HEATMAP_RADIUS, HEATMAP_RADIUS + 1)
    valid = (cells >= 0) & (cells < side)
    columns, rows = cells.clip(0, side - 1).transpose(1, 0, 2)
    channels = np.arange(len(points))[:, None, None]
    heat = _sigmoid(heatmaps[rows[:, :, None], columns[:, None], channels])
    heat *= valid[:, 1, :, None] & valid[:, 0, None]
    moments = np.stack([(heat.sum(1) * columns).sum(1), (heat.sum(2) * rows).sum(1)], -1)
    centres = moments / side / np.maximum(heat.sum((1, 2)), 1e-9)[:, None]
    is_peak = (heat.max((1, 2)) >= 0.5) & valid[..., HEATMAP_RADIUS].all(1)
    return np.where(is_peak[:, None], centres, points)


def _iou_with_first(
    centres: Float[np.ndarray, "N 2"], extents: Float[np.ndarray, "N 2"]
) -> Float[np.ndarray, " N"]:
    """Intersection over union of boxes."""
    low, high = centres - extents / 2, centres + extents / 2
    intersection = (np.minimum(high, high[0]) - np.maximum(low, low[0])).clip(0).prod(1)
    areas = extents.prod(1)
    return intersection / np.maximum(areas + areas[0] - intersection, 1e-9)


@cache
def _anchors() -> Float[np.ndarray, "2254 2"]:
    grids = []
    for cells, per_cell in ((28, 2), (14, 2), (7, 6)):
        steps = (np.arange(cells) + 0.5) / cells
        grids.append(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2).repeat(per_cell, 0))
    return np.concatenate(grids)


def _sigmoid(logits: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return 0.5 + 0.5 * np.tanh(logits.astype(np.float64) / 2)
