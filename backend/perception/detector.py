"""What tracking and the fit need of a pose detector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

from ..core.annotations import Float, UInt8
from ..formats.video.picture import Picture, Region

if TYPE_CHECKING:
    import numpy as np
    import torch

    from ..models.detector_errors import DetectorErrors

    Image = Picture | UInt8[np.ndarray, "H W 3"]

MIN_PRESENCE = 0.5


@dataclass(frozen=True)
class Proposal:
    """A region that may hold a person."""

    region: Region
    score: float


@dataclass(frozen=True, eq=False)
class Landmarks:
    """One person in one image, in the order of KEYPOINT_NAMES."""

    pixels: Float[np.ndarray, "23 2"]
    confidence: Float[np.ndarray, " 23"]
    estimate_3d: Float[np.ndarray, "23 3"]  # metres from between the hips: right, down, away
    presence: float  # the probability that the region held a person
    region: Region  # the crop that fits these landmarks, for the next inference
    # Each hand's little finger, index finger and thumb: pixels, confidence and 3D estimate.
    palms: Float[np.ndarray, "2 3 6"] | None = None
    # How far the crop that was used lay from `region`. It is small where the network is right.
    crop_error: float = 0.0
    # Pixels between each landmark and the other hypotheses for it, if there were any.
    disagreement: Float[np.ndarray, " 23"] | None = None


class Detector(Protocol):
    """A landmark network, its crop rule and its error model. Several threads call it at once."""

    name: str  # its key in DETECTORS, which Keypoints.detector holds
    model_files: tuple[str, ...]  # for read_detector_model; their content is part of the cache key
    # The frame between two is interpolated if no keypoint moves by this much of the crop's side.
    slow_step: float

    def detect_people(self, image: Image, within: Region | None = None) -> list[Proposal]:
        """The people in the image, or in a part of it, highest score first."""
        ...

    def find_landmarks(self, image: Image, region: Region) -> Landmarks:
        """One inference. The result means nothing if its presence is under MIN_PRESENCE."""
        ...

    def error_model(self, device: torch.device | str) -> DetectorErrors:
        """The network that predicts the landmarks' bias and sigma from the pose."""
        ...


def refine_landmarks(
    detector: Detector, image: Image, region: Region, tolerance: float, passes: int
) -> Landmarks | None:
    """Re-crop until the region changes by under `tolerance`. None if it holds nobody."""
    found = None
    for _ in range(passes):
        found = detector.find_landmarks(image, region)
        if found.presence < MIN_PRESENCE:
            return None
        found = replace(found, crop_error=found.region.difference(region))
        if found.crop_error < tolerance:
            break
        region = found.region
    return found
