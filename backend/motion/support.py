"""What the feet stand on: mostly the floor, at times a step or a roof."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import grey_opening, median_filter

from ..core.filters import windows
from ..core.resampling import stretches

STEP_HEIGHT = 0.13  # a stance nearer to the floor than this is on it
_SECOND_LEVEL_SHARE = 0.25
# A new floor lifts the whole take, so a misjudged depth must not pass for one.
_STAY_FRAMES, _DROP = 15, 0.5
# Another storey begins where the feet's level changes by this much within these frames.
_STOREY, _FALL_FRAMES = 0.8, 24
_LONGEST_FLIGHT = 37  # frames


def floor_height(heights: Float[np.ndarray, "T 8"], contacts: Float[np.ndarray, "T 8"]) -> float:
    """The lowest level that much of the contact shares, or else where the body comes lowest."""
    touching = heights[:, :4][contacts[:, :4] > 0.5]
    if len(touching) < 3:
        touching = heights.min(1)
    low = np.quantile(touching, _SECOND_LEVEL_SHARE, method="lower")
    return float(np.median(touching[np.abs(touching - low) < 1.5 * STEP_HEIGHT]))


def visit_levels(
    heights: Float[np.ndarray, "T 8"],
    contacts: Float[np.ndarray, "T 8"],
    visit: Int[np.ndarray, " T"],
) -> Float[np.ndarray, " T"]:
    """For each frame, how far its whole visit lies off the floor, if that is more than a step.

    Whoever comes back is far more often misjudged, or somebody else, than on another level.
    """
    levels = np.array(
        [floor_height(heights[visit == n], contacts[visit == n]) for n in range(visit[-1] + 1)]
    )
    return np.where(np.abs(levels) > STEP_HEIGHT, levels, 0)[visit]


def lower_floor(heights: Float[np.ndarray, "T 8"], feet_seen: Bool[np.ndarray, " T"]) -> float:
    """The height of a level well under the floor that the feet were seen to stay on, or 0."""
    lowest = np.where(feet_seen, heights.min(1), np.inf)
    level = float(windows(lowest, _STAY_FRAMES // 2).max(-1).min())
    return level if level < -_DROP else 0.0


def storeys(
    heights: Float[np.ndarray, "T 8"],
    feet_seen: Bool[np.ndarray, " T"],
    visit: Int[np.ndarray, " T"],
) -> Float[np.ndarray, " T"]:
    """The level of the frames that a sudden fall or climb parts from the floor; 0 for the others.

    A misjudged slope or depth comes on slowly, and is better pulled to the floor.
    """
    levels = np.zeros(len(heights))
    for number in np.unique(visit[feet_seen]):
        frames = np.flatnonzero(feet_seen & (visit == number))
        lowest = median_filter(heights[frames].min(1), 9, mode="nearest")
        lowest = grey_opening(lowest, _LONGEST_FLIGHT, mode="nearest")
        around = windows(lowest, _FALL_FRAMES // 2)
        edges = stretches(np.abs(around[:, -1] - around[:, 0]) > _STOREY)
        parts = np.split(np.arange(len(frames)), [(first + end) // 2 for first, end in edges])
        found = [float(np.median(lowest[part])) if len(part) else np.inf for part in parts]
        floor = min(found, key=abs)
        for part, level in zip(parts, found, strict=True):
            levels[frames[part]] = level if abs(level - floor) > _DROP else 0
    # A fall belongs to the lower storey.
    return windows(levels, _FALL_FRAMES // 2).min(-1)


def supports(
    heights: Float[np.ndarray, "T 8"], contacts: Float[np.ndarray, "T 8"]
) -> tuple[Float[np.ndarray, "T 8"], Float[np.ndarray, " T"]]:
    """The height of what each contact point rests on, and of the ground under each frame."""
    frames = np.arange(len(heights))
    levels = np.full((len(heights), 2), np.inf)
    for side in range(2):
        points = [side, side + 2]
        touching = contacts[:, points] > 0.5
        for first, end in stretches(touching.max(1)):
            level = np.median(heights[first:end, points][touching[first:end]])
            levels[first:end, side] = level if abs(level) > STEP_HEIGHT else 0
    lowest = levels.min(1)
    standing = np.isfinite(lowest)
    ground = np.zeros(len(frames))
    if standing.any():
        # Between two stances the lower one counts: a jump's flight is not underground.
        before = np.maximum.accumulate(np.where(standing, frames, frames[standing][0]))
        after = np.minimum.accumulate(np.where(standing, frames, frames[standing][-1])[::-1])[::-1]
        ground = np.minimum(lowest[before], lowest[after])
    feet = np.where(np.isfinite(levels), levels, ground[:, None])
    return np.hstack([feet, feet, np.tile(ground[:, None], 4)]), ground
