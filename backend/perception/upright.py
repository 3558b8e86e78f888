"""Telling which way is up in footage that was filmed sideways or upside down and has no flag.

The detector finds a person at any angle, so their keypoints tell, at no further inference. The hard
case is somebody who lies, and looks like one who stands in a sideways video. But whoever is on
their feet moves trunk, hands and legs, while the floor holds some of them still.
"""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import median_filter

from ..body.skeleton import KEYPOINT, SIDES
from ..core.camera import quarter_turn
from ..core.options import ROTATIONS
from ..core.resampling import runs
from ..formats.video.decode import Frame
from .detector import Detector
from .people import detect_in_region

MAX_TRUNK_LEAN, MAX_LEG_LEAN = np.radians(50), np.radians(25)
UPRIGHT_SECONDS = 0.5  # standing for this long shows which way is up; a cartwheel passes sooner
MIN_SHARE = 0.3  # of the frames, in which the person stands if the video is turned
STILL_SHARE = 0.9  # nobody is upside down for so much of a video, with their hands down
MIN_MOTION = 0.1  # of the body's length from ankles to shoulders
_PARTS = [
    [KEYPOINT[f"{side}_{part}"] for side in SIDES] for part in ("shoulder", "wrist", "hip", "ankle")
]

Limbs = Float[np.ndarray, "T 4 2 2"]  # shoulders, wrists, hips and ankles, of each side


def rotation_to_upright(
    times: Float[np.ndarray, " T"], pixels: Float[np.ndarray, "T 23 2"]
) -> tuple[int, bool]:
    """Degrees clockwise that would make the person stand, and whether they surely do stand."""
    limbs = median_filter(pixels[:, _PARTS], (5, 1, 1, 1), mode="nearest")
    turned = {degrees: limbs @ quarter_turn(degrees).T for degrees in ROTATIONS}
    stands = {degrees: _stands(each) for degrees, each in turned.items()}
    longest = max((times[end - 1] - times[first] for first, end in runs(stands[0])), default=0)
    best = max(ROTATIONS, key=lambda degrees: stands[degrees].sum())
    share, standing = stands[best].mean(), turned[best][stands[best]]
    if longest >= UPRIGHT_SECONDS or (best == 0 and share >= MIN_SHARE):
        return 0, True
    if share < MIN_SHARE:
        return 0, False
    is_inverted = best == 180 and share >= STILL_SHARE and _hands_are_down(standing)
    return best, bool(is_inverted or _is_on_their_feet(standing))


def shows_somebody_upright(frames: Iterable[Frame], detector: Detector) -> bool:
    """Whether two of these frames do."""
    count = 0
    for frame in frames:
        for proposal in detector.detect_people(frame.picture)[:1]:
            if abs(math.remainder(proposal.region.angle, math.tau)) < MAX_TRUNK_LEAN:
                found = detect_in_region(detector, frame.picture, proposal.region)
                if found and found.is_confident:
                    count += int(_stands(found.landmarks.pixels[None, _PARTS])[0])
        if count == 2:
            return True
    return False


def _stands(limbs: Limbs) -> Bool[np.ndarray, " T"]:
    """The trunk is over the hips, and they are over both feet and right over one."""
    shoulders, _, hips, ankles = limbs.swapaxes(0, 1)
    trunk, legs = _lean((shoulders - hips).mean(1)), _lean(hips - ankles)
    return (np.maximum(trunk, legs.max(1)) < MAX_TRUNK_LEAN) & (legs.min(1) < MAX_LEG_LEAN)


def _lean(vectors: Float[np.ndarray, "*batch 2"]) -> Float[np.ndarray, "*batch"]:
    return np.abs(np.arctan2(vectors[..., 0], -vectors[..., 1]))


def _is_on_their_feet(limbs: Limbs) -> bool:
    shoulders, wrists, hips, ankles = limbs.swapaxes(0, 1)
    lengths = np.linalg.norm((shoulders - ankles).mean(1), axis=-1)
    length = float(np.percentile(lengths, 90))
    # A moving camera moves everything too, but does not move the legs against the hips.
    parts = (shoulders.mean(1), hips.mean(1), wrists.mean(1))
    legs = max(_extent(leg) for leg in (ankles - hips).swapaxes(0, 1))
    # Swimmers and crawlers go head first. Walkers do so only as they recede, and then they shrink.
    across, along = np.ptp(hips.mean(1), axis=0)
    goes_head_first = along > max(length, 2 * across) and np.ptp(lengths) < 0.2 * along
    return min(legs, *map(_extent, parts)) > MIN_MOTION * length and not goes_head_first


def _hands_are_down(limbs: Limbs) -> bool:
    """Which they are not in a handstand, nor where somebody hangs by the knees."""
    return bool((limbs[:, 1, :, 1] > limbs[:, 0, :, 1]).all(1).mean() > 0.5)


def _extent(points: Float[np.ndarray, "T 2"]) -> float:
    """How far a point roams, but for its outliers."""
    low, high = np.percentile(points, [10, 90], axis=0)
    return float(np.linalg.norm(high - low))
