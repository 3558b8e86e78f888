"""How physically plausible a take is. docs/quality.md defines the metrics."""

from dataclasses import dataclass

import numpy as np

from ..body.body_points import RestBody, bone_frames, in_parts, posed, rest_body
from ..body.collision import OBSTACLES, SLICES, collision_shapes, depths, obstacles_of
from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.annotations import Bool, Float
from ..core.filters import frame_rate
from ..core.resampling import RATE
from ..core.rotations import length
from ..take import Take
from .balance import balance_of
from .support import sole_heights

TOUCHING = 0.005  # metres
SKATING = 0.1  # metres a second
# Each limb's bones, with the joint that each ends at, if only its far half may not touch.
LIMBS = {"shoulder": "elbow", "elbow": None, "wrist": None, "hip": "knee", "knee": None}
_PROBES = 40  # vertices a bone
_CHUNK = 512


@dataclass(frozen=True)
class Quality:
    penetration_cm: float
    float_cm: float
    skate_percent: float
    stability_percent: float
    self_penetration_cm: float
    jitter: float  # metres a second cubed


# Each metric's label and unit.
METRICS = {
    "penetration_cm": ("Penetration", "cm"),
    "float_cm": ("Float", "cm"),
    "skate_percent": ("Skate", "%"),
    "stability_percent": ("Stability", "%"),
    "self_penetration_cm": ("Self-penetration", "cm"),
    "jitter": ("Jitter", "m/s³"),
}


def measure(take: Take) -> Quality:
    balance = balance_of(take)
    skates = [skating(take.select(span), balance.ground[span]) for span in take.segments]
    return Quality(
        penetration_cm=100 * _mean(np.maximum(-balance.lowest, 0)),
        float_cm=100 * _mean(np.maximum(balance.lowest[balance.grounded], 0)),
        skate_percent=100 * _mean(np.concatenate(skates)),
        stability_percent=100 * (1 - _mean(~balance.stable[balance.grounded])),
        self_penetration_cm=100 * _mean(self_penetration(take)),
        jitter=_mean(np.concatenate([_jerks(take.select(span)) for span in take.segments])),
    )


def skating(take: Take, ground: Float[np.ndarray, " T"]) -> Bool[np.ndarray, " T-1"]:
    """The pairs of frames in which the balls and heels that touch the ground move along it."""
    touching = sole_heights(take) - ground[:, None] < TOUCHING
    touching = touching[1:] & touching[:-1]
    speeds = length(np.diff(take.contact_points[:, :4, :2], axis=0)) / np.diff(take.times)[:, None]
    return (speeds * touching).sum(1) > SKATING * touching.sum(1)


def self_penetration(take: Take) -> Float[np.ndarray, " T"]:
    """How deep the deepest limb is in the trunk, the head or a leg."""
    body = rest_body(take.shape, take.rest_joints)
    shapes, deepest = collision_shapes(body), np.zeros(len(take.times))
    frames = bone_frames(take.world_rotations, 0 * take.root).astype(np.float32)
    for limb in (f"{side}_{part}" for side in SIDES for part in LIMBS):
        vertices = np.flatnonzero(limb_skin(body, limb))
        coefficients = body.skin_coefficients(vertices[:: max(len(vertices) // _PROBES, 1)])
        obstacles = np.array(obstacles_of(limb))
        for first in range(0, len(frames), _CHUNK):
            chunk, found = frames[first : first + _CHUNK], deepest[first : first + _CHUNK]
            stacks = posed(chunk, shapes.coefficients).reshape(len(chunk), 3, 4, len(OBSTACLES), 1)
            stacks = np.moveaxis(stacks[:, :, :, obstacles], 3, 1)
            points = posed(chunk, coefficients)[:, None]
            inside = depths(points, stacks, shapes.ellipses, SLICES * obstacles[:, None])
            np.maximum(found, inside.max((1, 2)), out=found)
    return deepest


def limb_skin(figure: RestBody, limb: str) -> Bool[np.ndarray, " V"]:
    """The limb's vertices, without those at the armpit and the groin, which always touch."""
    side, part = limb.split("_")
    if not LIMBS[part]:
        return in_parts(limb)
    start, end = figure.joints[[JOINT[limb], JOINT[f"{side}_{LIMBS[part]}"]]]
    return in_parts(limb) & ((figure.vertices - (start + end) / 2) @ (end - start) > 0)


def _jerks(take: Take) -> Float[np.ndarray, "N 22"]:
    """At 30 frames a second, so that takes of other rates compare."""
    lag = max(1, round(frame_rate(take.times) / RATE))
    steps = np.diff(take.joints[::lag, :BODY_JOINTS], 3, axis=0)
    return length(steps) * (frame_rate(take.times) / lag) ** 3


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else 0.0
