"""The floor, estimated from the feet: capture floors are offset, and some are slightly tilted."""

import numpy as np

from ..body.skeleton import BODY_JOINTS, JOINT
from ..core.annotations import Bool, Float, Int
from ..core.filters import speeds, windows
from ..core.rotations import Z
from ..take import Take
from .support import LEVEL_SEPARATION, STEP_HEIGHT
from .transform import floor_from_plane, transformed

_STATIONARY_SPEED = 0.12  # metres a second
_FLESH = 0.04  # between the floor and a joint that lies on it
_HEIGHT_SIGMA = 0.02  # of captured feet that stand on one floor
_MAX_SLOPE = 0.04
_SLOPE_RIDGE = 0.3  # a slope counts in so far as the footsteps cover more than this many metres
_STAY_FRAMES = 15  # a new floor lifts the whole take, so a brief depth error must not pass for one


def lowest_level(heights: Float[np.ndarray, " N"], fraction: float, tolerance: float) -> float:
    """The median of the heights around a low quantile: steps and ladders are outliers."""
    low = np.quantile(heights, fraction, method="lower")
    return float(np.median(heights[np.abs(heights - low) < tolerance]))


def floor_height(heights: Float[np.ndarray, "T 8"], contacts: Float[np.ndarray, "T 8"]) -> float:
    """From a fit's noisy foot contacts, or else from where the body comes lowest."""
    touching = heights[:, :4][contacts[:, :4] > 0.5]
    return lowest_level(touching if len(touching) >= 3 else heights.min(1), 0.25, 1.5 * STEP_HEIGHT)


def segment_floors(
    heights: Float[np.ndarray, "T 8"],
    contacts: Float[np.ndarray, "T 8"],
    segment: Int[np.ndarray, " T"],
) -> Float[np.ndarray, " T"]:
    """For each frame, how far its whole segment lies off the floor, if that is more than a step.

    Whoever comes back is far more often misplaced, or somebody else, than on another level.
    """
    masks = [segment == number for number in range(segment[-1] + 1)]
    levels = np.array([floor_height(heights[mask], contacts[mask]) for mask in masks])
    return np.where(np.abs(levels) > STEP_HEIGHT, levels, 0)[segment]


def lower_floor(heights: Float[np.ndarray, "T 8"], feet_seen: Bool[np.ndarray, " T"]) -> float:
    """The height of a level well under the floor that the feet were seen to stay on, or 0."""
    lowest = np.where(feet_seen, heights.min(1), np.inf)
    level = float(windows(lowest, _STAY_FRAMES // 2).max(-1).min())
    return level if level < -LEVEL_SEPARATION else 0.0


def on_floor(take: Take) -> Take:
    return transformed(take, floor_transform(take))


def floor_transform(take: Take, speed_factor: float = 1.0) -> Float[np.ndarray, "4 4"]:
    """What puts the take on Z = 0. `speed_factor` scales the speed that counts as stationary."""
    points = _support_points(take, speed_factor * _STATIONARY_SPEED)
    centre, heights = points[:, :2].mean(0), points[:, 2]
    design = np.column_stack([points[:, :2] - centre, np.ones(len(points))])
    # Iteratively reweighted least squares tilts the lowest level.
    plane = lowest_level(heights, 0.05, _HEIGHT_SIGMA) * Z
    for width in (2, 2, 1.5, 1, 1, 1):
        weights = np.exp(-(((heights - design @ plane) / (width * _HEIGHT_SIGMA)) ** 2)) + 1e-9
        weighted = design.T * weights / weights.sum()
        ridge = np.diag([_SLOPE_RIDGE**2, _SLOPE_RIDGE**2, 0])
        plane = np.linalg.solve(weighted @ design + ridge, weighted @ heights)
        plane[:2] = np.clip(plane[:2], -_MAX_SLOPE, _MAX_SLOPE)
    return floor_from_plane(np.append(-plane[:2], 1), np.append(centre, plane[2]))


def _support_points(take: Take, stationary_speed: float) -> Float[np.ndarray, "N 3"]:
    """Points that the body rests on: under still feet, or else under whatever is lowest."""
    soles = take.contact_points[:, :4].copy()
    soles[:, :2, 2] -= take.rest_joints[JOINT["left_foot"], 2]
    points = np.concatenate([soles, take.joints[:, :BODY_JOINTS] - _FLESH * Z], 1)
    points[:, [4 + JOINT["left_foot"], 4 + JOINT["right_foot"]]] = soles[:, :2]
    lowest = points[np.arange(len(points)), points[..., 2].argmin(1)]
    sole_down = take.world_rotations[:, [JOINT["left_ankle"], JOINT["right_ankle"]], 2, 2] > 0.8
    balls = soles[:, :2]
    standing = (speeds(balls, take.times) < stationary_speed) & sole_down
    standing &= balls[..., 2] < lowest[:, None, 2] + _FLESH
    return balls[standing] if standing.sum() >= 3 else lowest
