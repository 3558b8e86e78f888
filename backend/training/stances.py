"""The same steps in other stances. Thirty performers crouch, lean and reach in too few ways."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.ik import X, Y, Z, inverse, length, two_bone_ik
from ..body.kinematics import rotate
from ..body.skeleton import CONTACT, JOINT, SIDES
from ..core.filters import blur, smoothstep, speeds, windows
from ..core.resampling import resample, stretches
from ..core.rotations import rotvec_to_matrix, unit
from ..take import Take
from .mocap import Clip

LOWEST_PELVIS = 0.42  # metres above the balls of the feet
# The share of a forward lean that each joint takes; the neck keeps the gaze up.
_LEAN = {"pelvis": 0.6, "spine1": 0.2, "spine2": 0.15, "spine3": 0.05, "neck": -0.3, "head": -0.2}


def restanced(clips: list[Clip]) -> list[Clip]:
    rng = np.random.default_rng(0)
    return [replace(clip, take=other_stance(replace(clip.take), rng)) for clip in clips]


def other_stance(take: Take, rng: np.random.Generator) -> Take:
    """Crouched, leaning and with the feet set elsewhere, by slowly changing amounts."""

    def wander(frames: float) -> Float[np.ndarray, " T"]:
        noise = blur(rng.normal(size=len(take.times) + 8 * int(frames)), frames)
        return np.sqrt(3.5 * frames) * noise[4 * int(frames) :][: len(take.times)]

    tall = take.root[:, 2] - take.joints[:, [JOINT["left_foot"], JOINT["right_foot"]], 2].min(1)
    upright = smoothstep(tall, 0.5, 0.7) * smoothstep(take.rotations[:, 0, 2, 2], 0.3, 0.7)
    free = blur(windows(upright * (take.contacts[:, 4:].max(1) < 0.5), 12).min(-1), 4)
    calm = free * smoothstep(blur(speeds(take.root, take.times), 10), 1.3, 0.3)
    room = np.maximum(blur(tall, 10) - LOWEST_PELVIS, 0) * (0.15 * free + 0.85 * calm)
    pace = smoothstep(wander(90), -0.5, 0.5)
    crouch = room * smoothstep(pace * wander(9) + (1 - pace) * wander(25), -0.3, 1.7)
    lean = crouch * (1.2 + 0.7 * wander(60)).clip(0) + 0.12 * calm * wander(25)
    facing = take.rotations[:, 0]
    heading = np.arctan2(facing[:, 1, 0] - facing[:, 0, 1], facing[:, 0, 0] + facing[:, 1, 1])
    level = rotvec_to_matrix(blur(np.unwrap(heading), 3)[:, None] * Z)

    rotations = take.rotations.copy()
    for name, share in _LEAN.items():
        rotations[:, JOINT[name]] @= rotvec_to_matrix(share * lean[:, None] * X)
    reach = np.stack([wander(30) for _ in range(3)], -1)
    for side, mirror in zip(SIDES, ([1, 1, 1], [1, -1, -1]), strict=True):
        swing = 0.25 * (reach + np.stack([wander(20) for _ in range(3)], -1)) - lean[:, None] * X
        shoulder = JOINT[f"{side}_shoulder"]
        rotations[:, shoulder] = (
            rotvec_to_matrix(swing * mirror * free[:, None]) @ rotations[:, shoulder]
        )
    back = crouch * (0.35 + 0.15 * wander(60))
    root = take.root + back[:, None] * rotate(level, Y) - crouch[:, None] * Z

    width, stride = (0.04 + 0.1 * wander(60)).clip(-0.02), 0.1 * wander(60)
    feet = []
    for side, sign in zip(SIDES, (1, -1), strict=True):
        planted = take.contacts[:, [CONTACT[f"{side}_toe"], CONTACT[f"{side}_heel"]]].max(1) > 0.5
        shift = rotate(level, sign * (width[:, None] * X + stride[:, None] * Y)) * calm[:, None]
        splay = sign * (0.2 * wander(60) + 1.5 * width) * calm
        feet.append(_held(np.c_[shift, splay], planted))
    return _standing_on(take, replace(take, rotations=rotations, root=root), feet)


def _held(values: Float[np.ndarray, "T C"], planted: Bool[np.ndarray, " T"]) -> np.ndarray:
    """The values, changing only while the foot is in the air."""
    if not planted.any():
        return values
    values, frames = values.copy(), np.arange(len(values))
    for first, end in stretches(planted):
        values[first:end] = values[first:end].mean(0)
    return blur(resample(frames[planted], values[planted], frames), 0.7)


def _standing_on(source: Take, take: Take, feet: list[Float[np.ndarray, "T 4"]]) -> Take:
    """The take with the source's feet, each shifted and turned about its ball."""
    legs, drop = [], np.zeros(len(take.times))
    for side, foot in zip(SIDES, feet, strict=True):
        hip, knee, ankle, ball = (
            JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle", "foot")
        )
        splay, joints = rotvec_to_matrix(foot[:, 3:] * Z), source.joints
        target = joints[:, ball] + foot[:, :3] + rotate(splay, joints[:, ankle] - joints[:, ball])
        span = target - take.joints[:, hip]
        drop = np.maximum(drop, 1.2 * (length(span) - length(joints[:, ankle] - joints[:, hip])))
        legs.append((hip, knee, ankle, span, foot[:, 3:], splay))
    drop = blur(windows(drop, 6).max(-1), 3)[:, None] * Z
    rotations, turns = take.rotations.copy(), source.world_rotations
    for hip, knee, ankle, span, angle, splay in legs:
        upper, lower = np.diff(source.joints[:, [hip, knee, ankle]], axis=1).swapaxes(0, 1)
        thigh, shin = two_bone_ik(upper, lower, turns[:, hip, :, 0], span + drop)
        outward = rotvec_to_matrix(-angle * unit(span + drop))
        thigh, shin = outward @ thigh @ turns[:, hip], outward @ shin @ turns[:, knee]
        rotations[:, hip] = inverse(rotations[:, 0]) @ thigh
        rotations[:, knee] = inverse(thigh) @ shin
        rotations[:, ankle] = inverse(shin) @ splay @ turns[:, ankle]
    return replace(take, rotations=rotations, root=take.root - drop)
