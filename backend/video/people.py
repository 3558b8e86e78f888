"""Finding the people in one picture, small ones too, and telling them apart."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cv2
import numpy as np

from ..body.skeleton import KEYPOINT
from .blazepose import Landmarks, detect_people, settle_landmarks
from .picture import Picture, Region

if TYPE_CHECKING:
    from jaxtyping import Float

# Trees and furniture pass BlazePose's own threshold, so a newcomer must do much better.
SURE_PRESENCE = 0.99
MAX_CANDIDATES = 4  # for each view
TILE_OVERLAP = 1 / 3
MIN_TILE_PIXELS = 200
_SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]


@dataclass(frozen=True, eq=False)
class Sighting:
    landmarks: Landmarks
    colours: Float[np.ndarray, "2 3"]  # of chest and thighs, in CIELAB with lightness halved

    @property
    def region(self) -> Region:
        return self.landmarks.region

    @property
    def prominence(self) -> float:
        """Grows with the person's size and with how much of them is in view."""
        return self.region.size * float(self.landmarks.confidence.mean())

    @property
    def is_sure(self) -> bool:
        shoulders = self.landmarks.confidence[_SHOULDERS]
        return self.landmarks.presence >= SURE_PRESENCE and shoulders.max() > 0.5


def look_at(picture: Picture, region: Region, tolerance: float, looks: int) -> Sighting | None:
    landmarks = settle_landmarks(picture, region, tolerance=tolerance, looks=looks)
    if landmarks is None:
        return None
    thumbnail = picture.crop(landmarks.region, 32)
    patches = np.stack([thumbnail[10:15, 15:17], thumbnail[16:21, 14:18:3]])
    rgb = patches.mean((1, 2), dtype=np.float32)[None] / 255
    return Sighting(landmarks, cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab)[0] * [0.5, 1, 1])


def colour_distance(a: Float[np.ndarray, "2 3"], b: Float[np.ndarray, "2 3"]) -> float:
    return float(np.linalg.norm(a - b, axis=-1).mean())


def same_place(a: Region, b: Region) -> bool:
    """Whether two regions in one picture hold the same person."""
    return a.distance(b) < 0.15 and a.size_change(b) < 0.5


def find_people(
    picture: Picture, views: Iterable[Region | None], known: Sequence[Region] = ()
) -> list[Sighting]:
    """Everybody in the views (None is the whole picture) but for those already known."""
    detections = [d for view in views for d in detect_people(picture, view)[:MAX_CANDIDATES]]
    taken, people = list(known), []
    for detection in sorted(detections, key=lambda d: -d.score):
        if any(same_place(detection.region, region) for region in taken):
            continue
        person = look_at(picture, detection.region, tolerance=0.03, looks=4)
        if person and person.is_sure and not any(same_place(person.region, r) for r in taken):
            taken.append(person.region)
            people.append(person)
    return people


def tiles(size: tuple[int, int], share: float) -> list[Region]:
    """Overlapping squares that cover a picture, each `share` of its longer side."""
    side = share * max(size)
    if side < MIN_TILE_PIXELS:
        return []

    def centres(length: int) -> list[float]:
        count = 1 + math.ceil((length - side) / (side * (1 - TILE_OVERLAP)))
        return (
            np.linspace(side / 2, length - side / 2, count).tolist() if count > 1 else [length / 2]
        )

    return [Region(x, y, side) for y in centres(size[1]) for x in centres(size[0])]
