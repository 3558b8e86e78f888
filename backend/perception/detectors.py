"""The pose detectors, by name."""

from .blazepose import FULL_LANDMARKER, BlazePose
from .detector import Detector

DEFAULT_DETECTOR: Detector = BlazePose("blazepose_full", FULL_LANDMARKER)
DETECTORS: dict[str, Detector] = {detector.name: detector for detector in (DEFAULT_DETECTOR,)}
