"""Tracking one person's two hands from frame to frame, by the ends of their arms."""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ...core.filters import smoothstep
from ...core.rotations import unit
from ...formats.video.picture import Picture, Region
from .landmarks import HandLandmarks, find_hand, region_around

SMALLEST_HAND = 24  # pixels from the wrist to the fingertips
MIN_PRESENCE = 0.5
RETRY_PRESENCE = 0.05  # presence; a badly framed hand scores far under MIN_PRESENCE
MAX_PASSES = 3
TOLERANCE = 0.12  # of a region's size
# In lengths of a hand: how far its wrist may lie from the arm's end, how much nearer it may be to
# the other arm's, and how close two detections are when they are one hand.
WRIST_REACH, OTHER_ARM_MARGIN, SAME_HAND = 0.6, 0.25, 0.12
REGION_SIZES = (0.45, 2.6)
_BENT_WRIST = (0.9, -0.9)  # radians off the forearm, tried in turn where a hand is not found


@dataclass(frozen=True, eq=False)
class Arm:
    """Where the body's keypoints end, in one image. All in pixels."""

    side: int
    elbow: Float[np.ndarray, " 2"]
    wrist: Float[np.ndarray, " 2"]
    other_wrist: Float[np.ndarray, " 2"] | None
    hand_length: float

    def region(self, bend: float) -> Region:
        """Where the hand would be if the wrist bent by so much in the image."""
        right, down = (self.wrist - self.elbow) / self.hand_length
        angle = math.atan2(right, -down) + bend
        # A forearm that points at the camera has its hand in front of the wrist.
        ahead = 0.4 * self.hand_length * min(math.hypot(right, down), 1)
        x, y = self.wrist + ahead * np.array([math.sin(angle), -math.cos(angle)])
        return Region(x, y, 1.5 * self.hand_length, angle)

    def confidence(self, found: HandLandmarks) -> float:
        """From 0 to 1, the confidence that the detection is this arm's hand."""
        wrist, forearm = found.pixels[0], self.wrist - self.elbow
        offset = math.dist(wrist, self.wrist) / self.hand_length
        if self.other_wrist is not None and (
            math.dist(wrist, self.other_wrist) / self.hand_length < offset - OTHER_ARM_MARGIN
        ):
            return 0.0
        size = region_around(found.pixels).size / self.hand_length
        folds_back = (found.pixels[9] - wrist) @ unit(forearm) < -0.15 * self.hand_length
        own_side = found.rightness if self.side else 1 - found.rightness
        if (
            offset > WRIST_REACH
            or not REGION_SIZES[0] < size < REGION_SIZES[1]
            or (folds_back and math.hypot(*forearm) > 0.6 * self.hand_length)
            or min(found.presence / MIN_PRESENCE, 2 * own_side) < 1
        ):
            return 0.0
        # The model's errors grow threefold as either of its scores falls.
        clear = smoothstep(np.array([found.presence, own_side]), 0.5, 1)
        return float(np.prod([0.35, 0.6] + clear * [0.65, 0.4]))


class HandTracker:
    """Of one side."""

    def __init__(self) -> None:
        self._last: tuple[Arm, HandLandmarks] | None = None
        self._misses = 0

    def forget(self) -> None:
        self._last = None

    def track(self, picture: Picture, arm: Arm | None) -> tuple[HandLandmarks | None, float]:
        """The arm's hand in the next frame, and its confidence."""
        last, self._last = self._last, None
        if arm is None:
            return None, 0.0
        regions = [arm.region(0), arm.region(_BENT_WRIST[self._misses % len(_BENT_WRIST)])]
        if last:
            regions = [region_around(last[1].pixels + arm.wrist - last[0].wrist), regions[0]]
        for region in regions:
            found = _refined(picture, region, arm.hand_length)
            if confidence := arm.confidence(found):
                self._last = arm, found
                return found, confidence
        self._misses += 1
        return None, 0.0


def same_hand(first: HandLandmarks, second: HandLandmarks, hand_length: float) -> bool:
    apart = np.linalg.norm(first.pixels - second.pixels, axis=-1).mean()
    return bool(apart < SAME_HAND * hand_length)


def _refined(picture: Picture, region: Region, hand_length: float) -> HandLandmarks:
    """Re-crops for as long as the hand is badly framed."""
    found = find_hand(picture, region)
    for _ in range(MAX_PASSES - 1):
        better = region_around(found.pixels)
        better = replace(better, size=min(better.size, REGION_SIZES[1] * hand_length))
        if better.difference(region) < TOLERANCE or found.presence < RETRY_PRESENCE:
            break
        region, found = better, find_hand(picture, better)
    return found
