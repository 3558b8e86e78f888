"""Finding the people in one picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..body.skeleton import KEYPOINT
from ..formats.video.picture import Picture, Region
from .appearance import Look, look_of
from .detector import Detector, Landmarks, refine_landmarks

# Trees and furniture pass MIN_PRESENCE, so a new track must score much higher.
SURE_PRESENCE = 0.99
MAX_CANDIDATES = 4  # for each view, beyond those who are known
TRACKING_TOLERANCE = 0.1  # a predicted region that proves to be further off gets another pass
_SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]


@dataclass(frozen=True, eq=False)
class Sighting:
    landmarks: Landmarks
    look: Look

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


def detect_in_region(
    detector: Detector,
    picture: Picture,
    region: Region,
    tolerance: float = TRACKING_TOLERANCE,
    passes: int = 3,
) -> Sighting | None:
    landmarks = refine_landmarks(detector, picture, region, tolerance, passes)
    return landmarks and Sighting(landmarks, look_of(picture, landmarks))


def same_body(a: Sighting, b: Sighting) -> bool:
    """Whether two sightings in one picture lie on the same shoulders."""
    necks = [sighting.landmarks.pixels[_SHOULDERS].mean(0) for sighting in (a, b)]
    return bool(np.linalg.norm(necks[0] - necks[1]) < 0.06 * max(a.region.size, b.region.size))


def is_known(person: Sighting, known: Sequence[Sighting]) -> bool:
    """Generous, so that a second reading of somebody never becomes a newcomer."""
    return any(same_body(person, k) or _same_place(person.region, k.region) for k in known)


def detect_new_people(
    detector: Detector, picture: Picture, view: Region | None, known: Sequence[Sighting]
) -> list[Sighting]:
    """Everybody in a view (None is the whole picture) but for those already known."""
    people: list[Sighting] = []
    for proposal in detector.detect_people(picture, view)[: MAX_CANDIDATES + len(known)]:
        if any(_same_place(proposal.region, other.region) for other in (*known, *people)):
            continue
        person = detect_in_region(detector, picture, proposal.region, tolerance=0.03, passes=4)
        if person and person.is_sure and not is_known(person, [*known, *people]):
            people.append(person)
    return people


def _same_place(a: Region, b: Region) -> bool:
    return a.distance(b) < 0.15 and a.size_change(b) < 0.5
