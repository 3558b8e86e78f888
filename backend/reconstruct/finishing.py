"""The last touches to a fitted take."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ..body.foot_lock import lock_feet
from ..body.rotations import (
    continuous,
    matrix_to_quaternion,
    quaternion_to_matrix,
    rotvec_to_matrix,
)
from ..take import Take
from ..timeline import RATE, even_times
from .sampling import visits

# Above this many cycles a second, a detector's jitter outweighs what it sees of the motion.
CALM_ABOVE = 6


def staged(take: Take) -> Take:
    """Moved to start over the origin, and turned so that Blender's front view is the camera's."""
    assert take.camera
    pose = take.camera.world_from_camera
    turn = np.eye(4)
    turn[:3, :3] = rotvec_to_matrix(np.array([0, 0, -np.arctan2(pose[1, 0], pose[0, 0])]))
    turn[:2, 3] = -(turn[:3, :3] @ take.root[0])[:2]
    rotations = take.rotations.copy()
    rotations[:, 0] = turn[:3, :3] @ rotations[:, 0]
    root = take.root @ turn[:3, :3].T + turn[:3, 3]
    camera = replace(take.camera, world_from_camera=turn @ pose)
    return replace(take, rotations=rotations, root=root, camera=camera)


def locked(take: Take, *, calm: bool) -> Take:
    """Each visit with its feet locked. Between visits the body glides, unobserved."""
    assert take.observed is not None
    visit = visits(take.times)
    parts = [take.resampled(take.times[visit == n]) for n in range(visit[-1] + 1)]
    parts = [lock_feet(_calmed(part) if calm else part) for part in parts]
    rotations = np.concatenate([part.rotations for part in parts])
    take = replace(take, rotations=rotations, root=np.concatenate([part.root for part in parts]))
    whole = take.resampled(even_times(take.times[0], take.times[-1]))
    there = np.zeros(len(whole.times))
    there[np.round(np.interp(take.times, whole.times, np.arange(len(there)))).astype(int)] = 1
    assert whole.observed is not None
    return replace(whole, contacts=whole.contacts * there[:, None], observed=whole.observed * there)


def _calmed(take: Take) -> Take:
    sections = butter(3, CALM_ABOVE, fs=RATE, output="sos")
    root, quaternions = (
        sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, RATE // 2))
        for values in (take.root, continuous(matrix_to_quaternion(take.rotations)))
    )
    return replace(take, root=root, rotations=quaternion_to_matrix(quaternions))
