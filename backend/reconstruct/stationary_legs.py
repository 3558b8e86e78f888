"""Legs at rest while a person stays in one place: a picture's noise must not move them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.ik import X, Z, inverse, part_of, two_bone_ik
from ..body.kinematics import rotate
from ..body.skeleton import JOINT, SIDES
from ..core.filters import blur, smoothstep
from ..core.resampling import RATE, stretches
from ..core.rotations import mean_rotation, unit
from ..motion.contacts import without_flicker
from ..take import Take

SHORTEST_REST, EASE_FRAMES = 2 * RATE, RATE // 2
# How far the pelvis may stray at rest, across the picture, away from the camera and up: in metres,
# with the feet seen and with them hidden. Then how much of that may be the detector's noise.
_STRAY = np.array([[0.03, 0.07, 0.025], [0.2, 0.3, 0.07]])
_NOISE = np.array([[0.01, 0.05, 0.01], [0.01, 0.08, 0.015]])
_LEG_STRAY = 0.08  # of knees and ankles that are seen
_NOISE_KEPT = 0.15
_LEGS = [[JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle")] for side in SIDES]


def rested(take: Take, feet_seen: Bool[np.ndarray, " T"]) -> Take:
    """For one visit under a camera. Hidden feet count as planted while the pelvis stays near."""
    assert take.camera
    hidden = without_flicker(~feet_seen, EASE_FRAMES)
    down = np.maximum(take.contacts[:, :2], take.contacts[:, 2:4]).min(1) > 0.5
    planted = without_flicker(down, EASE_FRAMES / 2) & ~hidden
    cameras = take.camera.along(take.times).world_from_camera[:, :3, 3]
    rotations, root, contacts = take.rotations.copy(), take.root.copy(), take.contacts.copy()
    for kind, candidates in enumerate((planted, hidden)):
        waiting = stretches(candidates)
        while waiting:
            first, end = waiting.pop()
            if end - first < min(SHORTEST_REST, len(hidden) if kind else SHORTEST_REST):
                continue
            part = take.select(frames := slice(first, end))
            axes = _view_axes(part.root.mean(0) - cameras[frames].mean(0))
            strays = blur(part.root - part.root.mean(0), 3) @ axes.T
            limbs = part.joints[:, np.ravel(_LEGS)].reshape(end - first, -1)
            limbs = (limbs - limbs.mean(0)) / _LEG_STRAY * (not kind)
            excess = np.hstack([strays / _STRAY[kind], limbs])
            if np.abs(excess).max() > 1:
                middle = first + _parting(excess)
                waiting += [(first, middle), (middle + 1, end)]
                continue
            shares = _eased_in(first, end, len(hidden))[:, None]
            kept = np.maximum(smoothstep(np.abs(strays) / _NOISE[kind], 1, 3), _NOISE_KEPT)
            root[frames] += shares * (part.root.mean(0) + (kept * strays) @ axes - part.root)
            for leg in _LEGS:
                own = part.rotations[:, leg]
                change = _planted_leg(part, leg, root[frames]) @ inverse(own)
                rotations[frames, leg] = part_of(change, shares) @ own
            if kind:
                contacts[frames, :4] = np.maximum(contacts[frames, :4], shares)
    return replace(take, rotations=rotations, root=root, contacts=contacts)


def _view_axes(sight: Float[np.ndarray, " 3"]) -> Float[np.ndarray, "3 3"]:
    right = unit(np.cross(sight, Z) + 1e-9 * X)
    return np.array([right, np.cross(Z, right), Z])


def _parting(excess: Float[np.ndarray, "T C"]) -> int:
    """The frame that best parts the values into two calmer runs."""
    frames = np.arange(1, len(excess))
    sums = (excess.cumsum(0)[:-1] ** 2).sum(1)
    return int(np.argmax(sums / (frames * frames[::-1])))


def _eased_in(first: int, end: int, count: int) -> Float[np.ndarray, " T"]:
    """From 0 at a rest's ends, unless they are the visit's, to 1."""
    frames = np.arange(first, end)
    since = frames - first + EASE_FRAMES * (first == 0)
    until = end - 1 - frames + EASE_FRAMES * (end == count)
    return smoothstep(np.minimum(since, until), 0, EASE_FRAMES)


def _planted_leg(
    take: Take, leg: list[int], root: Float[np.ndarray, "T 3"]
) -> Float[np.ndarray, "T 3 3 3"]:
    """The leg's rotations in its mean pose, bent so that the foot keeps its mean place."""
    thigh, shin, foot = (mean_rotation(take.world_rotations[:, joint]) for joint in leg)
    upper, lower = rotate(np.array([thigh, shin]), np.diff(take.rest_joints[leg], axis=0))
    hips = take.joints[:, leg[0]] + root - take.root
    first, second = two_bone_ik(upper, lower, thigh @ X, take.joints[:, leg[2]].mean(0) - hips)
    chain = [take.rotations[:, 0], first @ thigh, second @ shin, np.broadcast_to(foot, first.shape)]
    turns = np.stack(chain, 1)
    return inverse(turns[:, :-1]) @ turns[:, 1:]
