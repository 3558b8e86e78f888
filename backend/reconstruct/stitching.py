"""The takes of a person's shots as one. At a cut the camera jumps, and the body carries on."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from ..core.camera import Camera, CameraPath
from ..core.filters import smoothstep
from ..core.resampling import RATE, even_times
from ..core.rotations import inverse
from ..motion.delta import apply_delta
from ..motion.rescale import copied
from ..motion.transform import planar_transform, transformed
from ..take import ABSENCE_SECONDS, Take, concatenated

EASE_SECONDS = 0.25  # to each side of a cut, in which one pose gives way to the other
SAME_POSITION = 0.3  # metres
_CUT_SECONDS = 0.004  # that the camera takes to jump


def aligned_shots(shots: list[Take], placed: list[bool]) -> list[Take]:
    """Each shot moved on the floor to begin where the last one ends, facing the same way.

    One that a known camera has `placed` stays, unless the body would have to leap there.
    """
    done = shots[:1]
    for shot, stays in zip(shots[1:], placed[1:], strict=True):
        last = done[-1]
        near = np.linalg.norm((shot.root[0] - last.root[-1])[:2]) < SAME_POSITION
        if not (stays and (near or shot.times[0] - last.times[-1] > ABSENCE_SECONDS)):
            rotation = last.rotations[-1, 0] @ shot.rotations[0, 0].T
            angle = np.arctan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])
            shot = transformed(shot, planar_transform(angle, shot.root[0], last.root[-1]))
        done.append(shot)
    return done


def stitched(shots: list[Take]) -> Take:
    """On the body of the longest."""
    if len(shots) == 1:
        return shots[0]
    longest = max(shots, key=lambda shot: len(shot.times))
    whole = concatenated([_on_the_body_of(longest, shot) for shot in shots])
    # Each shot's frames began at a time of their own, and its last may reach into the next.
    times = even_times(whole.times[0], whole.times[-1])
    steps = np.round((whole.times - times[0]) * RATE)
    steps, kept = np.unique(steps, return_index=True)
    whole = replace(whole.select(kept), times=times[0] + steps / RATE)
    whole = whole.resampled(times[whole.present(times)])
    for before, after in pairwise(shots):
        if after.times[0] - before.times[-1] <= ABSENCE_SECONDS:
            whole = _blended_at_cut(whole, before.times[-1], after.times[0])
    notes = tuple(dict.fromkeys(longest.notes))
    return replace(whole, camera=longest.camera and _stitched_camera(shots), notes=notes)


def _on_the_body_of(other: Take, take: Take) -> Take:
    standing = copied(take, other.shape, other.rest_joints)
    return replace(standing, root=np.column_stack([take.root[:, :2], standing.root[:, 2]]))


def _blended_at_cut(take: Take, last: float, first: float) -> Take:
    """With the difference between the poses at these two times spread over the frames around."""
    before, after = (int(np.abs(take.times - time).argmin()) for time in (last, first))
    before = max(min(before, after - 1), 0)
    near = np.flatnonzero(
        np.abs(take.times - (last + first) / 2) < EASE_SECONDS + (first - last) / 2
    )
    eased = smoothstep(take.times[near], last - EASE_SECONDS, first + EASE_SECONDS)
    weights = eased - np.interp(near, [before, after], [0, 1])
    rotations = inverse(take.rotations[before]) @ take.rotations[after]
    take = apply_delta(take, rotations, take.root[after] - take.root[before], weights, near)
    return replace(
        take, contacts=take.contacts * ~np.isin(np.arange(len(take.times)), near)[:, None]
    )


def _stitched_camera(shots: list[Take]) -> Camera:
    cuts = [
        max((before.times[-1] + after.times[0]) / 2, after.times[0] - 0.5 / RATE)
        for before, after in pairwise(shots)
    ]
    bounds = [shots[0].times[0] - _CUT_SECONDS, *cuts, shots[-1].times[-1] + _CUT_SECONDS]
    paths, size = [], (0, 0)
    for shot, (start, end) in zip(shots, pairwise(bounds), strict=True):
        assert shot.camera
        size, knots = shot.camera.image_size, _knots(shot.camera, start, end)
        paths.append(shot.camera.along(knots))
    whole = CameraPath(
        np.concatenate([path.times for path in paths]),
        np.concatenate([path.world_from_camera for path in paths]),
        np.concatenate([path.focal_px for path in paths]),
    )
    return Camera.following(size, whole)


def _knots(camera: Camera, start: float, end: float) -> Float[np.ndarray, " N"]:
    own = camera.path.times if camera.path else np.zeros(0)
    start, end = start + _CUT_SECONDS / 2, end - _CUT_SECONDS / 2
    return np.unique([start, *own[(own > start) & (own < end)], end])
