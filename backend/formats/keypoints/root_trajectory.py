"""Root motion for 3D poses that are centred on the hips, as networks lift them from pictures."""

import numpy as np
from jaxtyping import Float

from ...body.skeleton import MARKER, SIDES
from ...core.filters import frame_rate, gaussian_smooth
from ...core.rotations import unit
from ...observations import Markers

_CENTRED_WITHIN = 0.01  # metres
# How high each point lies over the floor that its foot stands on.
_SOLE_HEIGHTS = {"ankle": 0.08, "heel": 0.03, "foot": 0.02, "big_toe": 0.02}
_FEET = [MARKER[f"{side}_{part}"] for part in _SOLE_HEIGHTS for side in SIDES]
_SOFTNESS = 0.02  # metres; a point this much higher than the lowest bears a third as much
_SMOOTHING_SECONDS = 0.06


def known_points(markers: Markers) -> Float[np.ndarray, "T 33 3"]:
    """NaN where a point is missing."""
    return np.where(markers.confidence[..., None] > 0, markers.positions, np.nan)


def is_hip_centred(markers: Markers, scale: float) -> bool:
    """Along two axes at least: MMPose moves each pose up until its lowest point is at 0."""
    pelvis = markers.positions[markers.confidence[:, MARKER["pelvis"]] > 0, MARKER["pelvis"]]
    if len(pelvis) < 2:
        return False
    return bool((np.quantile(np.abs(pelvis), 0.95, axis=0) < _CENTRED_WITHIN * scale).sum() >= 2)


def up_direction(markers: Markers) -> Float[np.ndarray, " 3"]:
    """Roughly: from the ankles to the shoulders, on average."""
    points, up = known_points(markers), np.zeros(3)
    for side in SIDES:
        for low, high in (("ankle", "hip"), ("hip", "shoulder")):
            bone = points[:, MARKER[f"{side}_{high}"]] - points[:, MARKER[f"{side}_{low}"]]
            up += np.nansum(bone, 0)
    return unit(up)


def trajectory_from_feet(
    markers: Markers, times: Float[np.ndarray, " T"]
) -> Float[np.ndarray, "T 3"]:
    """The translation of each frame that keeps the lowest foot still and on one level."""
    feet, up = known_points(markers)[:, _FEET], up_direction(markers)
    seen = np.flatnonzero(np.isfinite(feet).any((1, 2)))
    if len(seen) < 2:
        return np.zeros((len(times), 3))
    feet = feet[seen]
    heights = feet @ up - np.repeat(list(_SOLE_HEIGHTS.values()), len(SIDES))
    lowest = np.nanmin(heights, 1)
    load = np.exp((lowest[:, None] - heights) / _SOFTNESS)
    load = np.nan_to_num(load[1:] * load[:-1])[..., None]
    steps = -(load * np.nan_to_num(np.diff(feet, axis=0))).sum(1) / (load.sum(1) + 1e-12)
    trajectory = np.concatenate([np.zeros((1, 3)), np.cumsum(steps, 0)])
    trajectory -= (trajectory @ up + lowest)[:, None] * up
    trajectory = np.column_stack([np.interp(times, times[seen], axis) for axis in trajectory.T])
    return gaussian_smooth(trajectory, min(_SMOOTHING_SECONDS * frame_rate(times), 30))
