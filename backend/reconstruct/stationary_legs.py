"""Stationary legs while a person stands on the spot: keypoint noise must not move them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.ik import two_bone_ik
from ..body.skeleton import JOINT, SIDES
from ..core.filters import gaussian_smooth, smoothstep
from ..core.resampling import RATE, runs
from ..core.rotations import X, Z, inverse, mean_rotation, rotate, scale_rotation, unit
from ..motion.contacts import debounced
from ..take import Take

SHORTEST_REST, EASE_FRAMES = 2 * RATE, RATE // 2
# How far the pelvis may sway at rest, across the picture, away from the camera and up: in metres,
# with the feet seen and with them hidden. Then how much of that may be the detector's noise.
_MAX_SWAY = np.array([[0.03, 0.07, 0.025], [0.2, 0.3, 0.07]])
_NOISE = np.array([[0.01, 0.05, 0.01], [0.01, 0.08, 0.015]])
_MAX_LEG_SWAY = 0.08  # of knees and ankles that are seen
_NOISE_KEPT = 0.15
_LEGS = [[JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle")] for side in SIDES]


def with_stationary_legs(take: Take, feet_seen: Bool[np.ndarray, " T"]) -> Take:
    """For one segment, with a camera. Hidden feet count as planted while the pelvis stays near."""
    assert take.camera
    hidden = debounced(~feet_seen, EASE_FRAMES)
    down = np.maximum(take.contacts[:, :2], take.contacts[:, 2:4]).min(1) > 0.5
    planted = debounced(down, EASE_FRAMES / 2) & ~hidden
    cameras = take.camera.along(take.times).world_from_camera[:, :3, 3]
    rotations, root, contacts = take.rotations.copy(), take.root.copy(), take.contacts.copy()
    for kind, candidates in enumerate((planted, hidden)):
        waiting = runs(candidates)
        while waiting:
            first, end = waiting.pop()
            if end - first < min(SHORTEST_REST, len(hidden) if kind else SHORTEST_REST):
                continue
            part = take.select(frames := slice(first, end))
            axes = _view_axes(part.root.mean(0) - cameras[frames].mean(0))
            sway = gaussian_smooth(part.root - part.root.mean(0), 3) @ axes.T
            limbs = part.joints[:, np.ravel(_LEGS)].reshape(end - first, -1)
            limbs = (limbs - limbs.mean(0)) / _MAX_LEG_SWAY * (not kind)
            excess = np.hstack([sway / _MAX_SWAY[kind], limbs])
            if np.abs(excess).max() > 1:
                middle = first + _change_point(excess)
                waiting += [(first, middle), (middle + 1, end)]
                continue
            weights = _eased_in(first, end, len(hidden))[:, None]
            kept = np.maximum(smoothstep(np.abs(sway) / _NOISE[kind], 1, 3), _NOISE_KEPT)
            root[frames] += weights * (part.root.mean(0) + (kept * sway) @ axes - part.root)
            for leg in _LEGS:
                own = part.rotations[:, leg]
                change = _planted_leg(part, leg, root[frames]) @ inverse(own)
                rotations[frames, leg] = scale_rotation(change, weights) @ own
            if kind:
                contacts[frames, :4] = np.maximum(contacts[frames, :4], weights)
    return replace(take, rotations=rotations, root=root, contacts=contacts)


def _view_axes(sight: Float[np.ndarray, " 3"]) -> Float[np.ndarray, "3 3"]:
    right = unit(np.cross(sight, Z) + 1e-9 * X)
    return np.array([right, np.cross(Z, right), Z])


def _change_point(excess: Float[np.ndarray, "T C"]) -> int:
    """The frame that best parts the values into two runs of the least variance."""
    frames = np.arange(1, len(excess))
    sums = (excess.cumsum(0)[:-1] ** 2).sum(1)
    return int(np.argmax(sums / (frames * frames[::-1])))


def _eased_in(first: int, end: int, count: int) -> Float[np.ndarray, " T"]:
    """From 0 at a rest's ends, unless they are the segment's, to 1."""
    frames = np.arange(first, end)
    since = frames - first + EASE_FRAMES * (first == 0)
    until = end - 1 - frames + EASE_FRAMES * (end == count)
    return smoothstep(np.minimum(since, until), 0, EASE_FRAMES)


def _planted_leg(
    take: Take, leg: list[int], root: Float[np.ndarray, "T 3"]
) -> Float[np.ndarray, "T 3 3 3"]:
    """The leg's rotations in its mean pose, bent so that the foot keeps its mean position."""
    thigh, shin, foot = (mean_rotation(take.world_rotations[:, joint]) for joint in leg)
    upper, lower = rotate(np.array([thigh, shin]), np.diff(take.rest_joints[leg], axis=0))
    hips = take.joints[:, leg[0]] + root - take.root
    first, second = two_bone_ik(upper, lower, thigh @ X, take.joints[:, leg[2]].mean(0) - hips)
    chain = [take.rotations[:, 0], first @ thigh, second @ shin, np.broadcast_to(foot, first.shape)]
    world = np.stack(chain, 1)
    return inverse(world[:, :-1]) @ world[:, 1:]
