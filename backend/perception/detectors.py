"""The pose detectors, by name and by quality."""

from ..environment.detector_files import HEAVY, NO_HEAVY_NOTE, holds_heavy
from ..environment.folders import models_folder
from .blazepose import FULL_LANDMARKER, BlazePose
from .detector import Detector

# It also serves point clouds, and lends its error model to keypoint files.
DEFAULT_DETECTOR: Detector = BlazePose("blazepose_full", FULL_LANDMARKER, slow_step=0.08)
HEAVY_DETECTOR: Detector = BlazePose("blazepose_heavy", HEAVY)
DETECTORS: dict[str, Detector] = {each.name: each for each in (DEFAULT_DETECTOR, HEAVY_DETECTOR)}


def detector_for(quality: str) -> tuple[Detector, tuple[str, ...]]:
    """The detector, and a note if it is not the one that was asked for."""
    if quality == "fast":
        return DEFAULT_DETECTOR, ()
    if holds_heavy(models_folder()):
        return HEAVY_DETECTOR, ()
    return DEFAULT_DETECTOR, (NO_HEAVY_NOTE,)
