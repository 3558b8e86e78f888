"""Detecting the people in one picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..body.skeleton import KEYPOINT
from ..formats.video.picture import Picture, Region
from .appearance import Appearance, appearance_of
from .detector import Detector, Landmarks, refine_landmarks

# Trees and furniture pass MIN_PRESENCE, so a new track must score much higher.
CONFIDENT_PRESENCE = 0.99
MAX_CANDIDATES = 4  # for each searched region, beyond those who are known
TRACKING_TOLERANCE = 0.1  # a predicted region that proves to be further off gets another pass
_SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]


@dataclass(frozen=True, eq=False)
class Detection:
    landmarks: Landmarks
    appearance: Appearance

    @property
    def region(self) -> Region:
        return self.landmarks.region

    @property
    def prominence(self) -> float:
        """Grows with the person's size and with how much of them is in view."""
        return self.region.size * float(self.landmarks.confidence.mean())

    @property
    def is_confident(self) -> bool:
        shoulders = self.landmarks.confidence[_SHOULDERS]
        return self.landmarks.presence >= CONFIDENT_PRESENCE and shoulders.max() > 0.5


def detect_in_region(
    detector: Detector,
    picture: Picture,
    region: Region,
    tolerance: float = TRACKING_TOLERANCE,
    passes: int = 3,
) -> Detection | None:
    landmarks = refine_landmarks(detector, picture, region, tolerance, passes)
    return landmarks and Detection(landmarks, appearance_of(picture, landmarks))


def same_body(a: Detection, b: Detection) -> bool:
    """Whether two detections in one picture lie on the same shoulders."""
    necks = [detection.landmarks.pixels[_SHOULDERS].mean(0) for detection in (a, b)]
    return bool(np.linalg.norm(necks[0] - necks[1]) < 0.06 * max(a.region.size, b.region.size))


def is_known(person: Detection, known: Sequence[Detection]) -> bool:
    """Generous, so that a duplicate detection never starts a track."""
    return any(same_body(person, k) or _same_region(person.region, k.region) for k in known)


def detect_new_people(
    detector: Detector, picture: Picture, within: Region | None, known: Sequence[Detection]
) -> list[Detection]:
    """Everybody in a region (None is the whole picture) but for those already known."""
    people: list[Detection] = []
    for proposal in detector.detect_people(picture, within)[: MAX_CANDIDATES + len(known)]:
        if any(_same_region(proposal.region, other.region) for other in (*known, *people)):
            continue
        person = detect_in_region(detector, picture, proposal.region, tolerance=0.03, passes=4)
        if person and person.is_confident and not is_known(person, [*known, *people]):
            people.append(person)
    return people


def _same_region(a: Region, b: Region) -> bool:
    return a.distance(b) < 0.15 and a.size_change(b) < 0.5
