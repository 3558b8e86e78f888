"""Whether markers are level along one of their axes, as those of a calibrated system are.

MotioNet's up can be off by 10 degrees and more in acrobatics and dance, so the markers are asked
too. The axis is taken for up unless another direction explains them clearly better.
"""

import numpy as np
from jaxtyping import Bool, Float

from ..body.skeleton import MARKER, SIDES
from ..core.filters import gaussian_smooth
from ..core.rotations import Z, angle_between, swing, unit

CALIBRATED_WITHIN = np.radians(5)
_LARGEST_NETWORK_ERROR = np.radians(35)
# Each joint's height when it rests on the floor.
_HEIGHTS = {"ankle": 0.08, "shoulder": 0.08, "hip": 0.1, "knee": 0.06, "elbow": 0.05, "wrist": 0.04}
_COLUMNS = [MARKER[f"{side}_{part}"] for part in _HEIGHTS for side in SIDES]
_CLEARANCES = np.repeat(list(_HEIGHTS.values()), len(SIDES))
_ANKLES, _SHOULDERS = slice(0, 2), slice(2, 4)
_SLOPES = np.tan(np.radians(np.arange(-24, 25, 2)))
_TILTS = unit(np.array([(x, y, 1) for x in _SLOPES for y in _SLOPES]))  # with Z in the middle
_SMOOTH_FRAMES, _MOST_FRAMES = 2.0, 300
_FLOOR_SCALE = 0.06  # metres
_UPRIGHT_WITHIN = np.radians(25)
# Chosen on validation motion. A floor at the axis's zero is a further sign of a calibration.
_SECOND_FOOT_WEIGHT, _DIRECTION_WEIGHT = 0.7, 0.08
_MARGIN, _MARGIN_AT_ZERO = 0.15, 0.3


def level_axis(
    positions: Float[np.ndarray, "T 33 3"],
    confidence: Float[np.ndarray, "T 33"],
    predicted_up: Float[np.ndarray, " 3"],
) -> Float[np.ndarray, " 3"] | None:
    """The axis that points up, if one does."""
    nearest = np.abs(predicted_up).argmax()
    axis = np.eye(3)[nearest] * np.sign(predicted_up[nearest])
    error, seen = angle_between(predicted_up, axis), confidence[:, _COLUMNS] > 0
    frames = np.flatnonzero(seen[:, _ANKLES].all(1))
    if error < CALIBRATED_WITHIN:
        return axis
    if error > _LARGEST_NETWORK_ERROR or not len(frames):
        return None
    frames = frames[:: len(frames) // _MOST_FRAMES + 1]
    cover = gaussian_smooth(seen.astype(float), _SMOOTH_FRAMES)[..., None].clip(1e-9)
    points = gaussian_smooth(positions[:, _COLUMNS] * seen[..., None], _SMOOTH_FRAMES) / cover
    points, seen, ups = points[frames], seen[frames], _TILTS @ swing(Z, axis).T
    costs, floors = _floor_costs(points, seen, ups)
    for direction in (predicted_up, *_upright_direction(points, seen)):
        errors = angle_between(ups, direction) / CALIBRATED_WITHIN
        costs += _DIRECTION_WEIGHT * np.log1p(errors**2)
    level = len(ups) // 2
    margin = _MARGIN_AT_ZERO if abs(floors[level]) < _FLOOR_SCALE else _MARGIN
    return axis if costs[level] <= costs.min() + margin else None


def _floor_costs(
    points: Float[np.ndarray, "T 12 3"],
    seen: Bool[np.ndarray, "T 12"],
    ups: Float[np.ndarray, "U 3"],
) -> tuple[Float[np.ndarray, " U"], Float[np.ndarray, " U"]]:
    """For each up: the lowest joint's and the other foot's cost on one floor, and its height."""
    heights = np.where(seen[..., None], points @ ups.T - _CLEARANCES[:, None], np.inf)
    floors = np.quantile(lowest := heights.min(1), 0.3, axis=0)
    first, second = (
        ((h - floors) / _FLOOR_SCALE) ** 2 for h in (lowest, heights[:, _ANKLES].max(1))
    )
    # A body may be any way above the floor, but not under it.
    costs = np.where(lowest > floors, first / (1 + first), np.log1p(first))
    return (costs + _SECOND_FOOT_WEIGHT * second / (1 + second)).mean(0), floors


def _upright_direction(
    points: Float[np.ndarray, "T 12 3"], seen: Bool[np.ndarray, "T 12"]
) -> list[Float[np.ndarray, " 3"]]:
    """From the ankles to the shoulders, if the person stays on their feet."""
    points = points[seen[:, _SHOULDERS].all(1)]
    bodies = points[:, _SHOULDERS].mean(1) - points[:, _ANKLES].mean(1)
    mean = unit(bodies.sum(0))
    is_upright = (angle_between(bodies, mean) < _UPRIGHT_WITHIN).sum() > 0.9 * len(bodies)
    return [mean] if is_upright else []
