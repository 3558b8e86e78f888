"""The same steps in other stances. Performers crouch, lean and reach in too few ways."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.ik import two_bone_ik
from ..body.skeleton import CONTACT, JOINT, SIDES
from ..core.filters import gaussian_smooth, smoothstep, speeds, windows
from ..core.resampling import resample, runs
from ..core.rotations import X, Y, Z, inverse, length, rotate, rotvec_to_matrix, unit
from ..take import Take
from .mocap import MocapClip

LOWEST_PELVIS = 0.42  # metres above the balls of the feet
_BALLS = [JOINT["left_foot"], JOINT["right_foot"]]
# The fraction of a forward lean that each joint takes; the neck keeps the gaze up.
_LEAN = {"pelvis": 0.6, "spine1": 0.2, "spine2": 0.15, "spine3": 0.05, "neck": -0.3, "head": -0.2}


def with_varied_stances(clips: list[MocapClip]) -> list[MocapClip]:
    rng = np.random.default_rng(0)
    return [replace(clip, take=vary_stance(replace(clip.take), rng)) for clip in clips]


def vary_stance(take: Take, rng: np.random.Generator) -> Take:
    """Crouched, leaning and with the feet set elsewhere, by slowly changing amounts."""

    def noise(frames: float) -> Float[np.ndarray, " T"]:
        values = gaussian_smooth(rng.normal(size=len(take.times) + 8 * int(frames)), frames)
        return np.sqrt(3.5 * frames) * values[4 * int(frames) :][: len(take.times)]

    height = take.root[:, 2] - take.joints[:, _BALLS, 2].min(1)
    upright = smoothstep(height, 0.5, 0.7) * smoothstep(take.rotations[:, 0, 2, 2], 0.3, 0.7)
    free = gaussian_smooth(windows(upright * (take.contacts[:, 4:].max(1) < 0.5), 12).min(-1), 4)
    stationary = free * smoothstep(gaussian_smooth(speeds(take.root, take.times), 10), 1.3, 0.3)
    depth = np.maximum(gaussian_smooth(height, 10) - LOWEST_PELVIS, 0)
    depth = depth * (0.15 * free + 0.85 * stationary)
    pace = smoothstep(noise(90), -0.5, 0.5)
    crouch = depth * smoothstep(pace * noise(9) + (1 - pace) * noise(25), -0.3, 1.7)
    lean = crouch * (1.2 + 0.7 * noise(60)).clip(0) + 0.12 * stationary * noise(25)
    pelvis = take.rotations[:, 0]
    heading = np.arctan2(pelvis[:, 1, 0] - pelvis[:, 0, 1], pelvis[:, 0, 0] + pelvis[:, 1, 1])
    yaw = rotvec_to_matrix(gaussian_smooth(np.unwrap(heading), 3)[:, None] * Z)

    rotations = take.rotations.copy()
    for name, weight in _LEAN.items():
        rotations[:, JOINT[name]] @= rotvec_to_matrix(weight * lean[:, None] * X)
    reach = np.stack([noise(30) for _ in range(3)], -1)
    for side, mirror in zip(SIDES, ([1, 1, 1], [1, -1, -1]), strict=True):
        swing = 0.25 * (reach + np.stack([noise(20) for _ in range(3)], -1)) - lean[:, None] * X
        shoulder = JOINT[f"{side}_shoulder"]
        offset = rotvec_to_matrix(swing * mirror * free[:, None])
        rotations[:, shoulder] = offset @ rotations[:, shoulder]
    back = crouch * (0.35 + 0.15 * noise(60))
    root = take.root + back[:, None] * rotate(yaw, Y) - crouch[:, None] * Z

    width, stride = (0.04 + 0.1 * noise(60)).clip(-0.02), 0.1 * noise(60)
    feet = []
    for side, sign in zip(SIDES, (1, -1), strict=True):
        planted = take.contacts[:, [CONTACT[f"{side}_toe"], CONTACT[f"{side}_heel"]]].max(1) > 0.5
        shift = rotate(yaw, sign * (width[:, None] * X + stride[:, None] * Y)) * stationary[:, None]
        splay = sign * (0.2 * noise(60) + 1.5 * width) * stationary
        feet.append(_frozen(np.c_[shift, splay], planted))
    return _with_feet_of(take, replace(take, rotations=rotations, root=root), feet)


def _frozen(values: Float[np.ndarray, "T C"], planted: Bool[np.ndarray, " T"]) -> np.ndarray:
    """The values, changing only while the foot is in the air."""
    if not planted.any():
        return values
    values, frames = values.copy(), np.arange(len(values))
    for first, end in runs(planted):
        values[first:end] = values[first:end].mean(0)
    return gaussian_smooth(resample(frames[planted], values[planted], frames), 0.7)


def _with_feet_of(source: Take, take: Take, feet: list[Float[np.ndarray, "T 4"]]) -> Take:
    """The take with the source's feet, each translated and rotated about its ball."""
    legs, drop = [], np.zeros(len(take.times))
    for side, foot in zip(SIDES, feet, strict=True):
        hip, knee, ankle, ball = (JOINT[f"{side}_{p}"] for p in ("hip", "knee", "ankle", "foot"))
        splay, joints = rotvec_to_matrix(foot[:, 3:] * Z), source.joints
        target = joints[:, ball] + foot[:, :3] + rotate(splay, joints[:, ankle] - joints[:, ball])
        span = target - take.joints[:, hip]
        drop = np.maximum(drop, 1.2 * (length(span) - length(joints[:, ankle] - joints[:, hip])))
        legs.append((hip, knee, ankle, span, foot[:, 3:], splay))
    drop = gaussian_smooth(windows(drop, 6).max(-1), 3)[:, None] * Z
    rotations, world = take.rotations.copy(), source.world_rotations
    for hip, knee, ankle, span, angle, splay in legs:
        upper, lower = np.diff(source.joints[:, [hip, knee, ankle]], axis=1).swapaxes(0, 1)
        thigh, shin = two_bone_ik(upper, lower, world[:, hip, :, 0], span + drop)
        outward = rotvec_to_matrix(-angle * unit(span + drop))
        thigh, shin = outward @ thigh @ world[:, hip], outward @ shin @ world[:, knee]
        rotations[:, hip] = inverse(rotations[:, 0]) @ thigh
        rotations[:, knee] = inverse(thigh) @ shin
        rotations[:, ankle] = inverse(shin) @ splay @ world[:, ankle]
    return replace(take, rotations=rotations, root=take.root - drop)
