"""Putting a captured take on Z = 0: capture floors are offset, and some are slightly tilted."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..body.ik import Z
from ..body.skeleton import BODY_JOINTS, JOINT
from ..core.filters import speeds
from ..core.rotations import swing
from ..take import Take

if TYPE_CHECKING:
    from jaxtyping import Float

_STILL = 0.12  # metres a second
_FLESH = 0.04  # between the floor and a joint that lies on it
_SCATTER = 0.02  # of the heights of feet that stand on one floor
_STEEPEST = 0.04
# A slope is believed in so far as the footsteps spread over more than this many metres.
_SLOPE_SPREAD = 0.3


def on_floor(take: Take) -> Take:
    supports = _supports(take)
    centre = supports.mean(0) * [1, 1, 0]
    design = np.column_stack([supports[:, :2] - centre[:2], np.ones(len(supports))])
    heights = supports[:, 2]
    # The floor is the lowest level that is stood on; steps and ladders fall out of the fit.
    plane = np.array([0, 0, np.percentile(heights, 5)])
    for width in (2, 2, 1.5, 1, 1, 1):
        weights = np.exp(-(((heights - design @ plane) / (width * _SCATTER)) ** 2)) + 1e-9
        weighted = design.T * weights / weights.sum()
        ridge = np.diag([_SLOPE_SPREAD**2, _SLOPE_SPREAD**2, 0])
        plane = np.linalg.solve(weighted @ design + ridge, weighted @ heights)
        plane[:2] = np.clip(plane[:2], -_STEEPEST, _STEEPEST)
    level = swing(np.array([-plane[0], -plane[1], 1]), Z)
    rotations = take.rotations.copy()
    rotations[:, 0] = level @ rotations[:, 0]
    root = (take.root - centre - plane[2] * Z) @ level.T + centre
    return replace(take, rotations=rotations, root=root)


def _supports(take: Take) -> Float[np.ndarray, "N 3"]:
    """Points that the body rests on: under still feet, or else under whatever is lowest."""
    soles = take.contact_points[:, :4].copy()
    soles[:, :2, 2] -= take.rest_joints[JOINT["left_foot"], 2]
    points = np.concatenate([soles, take.joints[:, :BODY_JOINTS] - _FLESH * Z], 1)
    points[:, [4 + JOINT["left_foot"], 4 + JOINT["right_foot"]]] = soles[:, :2]
    lowest = points[np.arange(len(points)), points[..., 2].argmin(1)]
    sole_down = take.world_rotations[:, [JOINT["left_ankle"], JOINT["right_ankle"]], 2, 2] > 0.8
    balls = soles[:, :2]
    standing = (speeds(balls, take.times) < _STILL) & sole_down
    standing &= balls[..., 2] < lowest[:, None, 2] + _FLESH
    return balls[standing] if standing.sum() >= 3 else lowest
