"""Synthetic hanging, swinging and pulling up on a bar, which captures seldom hold."""

from dataclasses import replace

import numpy as np

from ..body.ik import two_bone_ik
from ..body.shape import Shape, rest_joints
from ..body.skeleton import CONTACT_NAMES, JOINT
from ..core.filters import smoothstep
from ..core.resampling import RATE
from ..core.rotations import X, Z, inverse, length, rotate, rotvec_to_matrix
from ..rigging.limbs import ARMS
from ..take import Take
from .key_poses import KeyPose, random_motion

_GRIP = {"palm": (0, 10), "roll": (-2, 2), "hip_out": (-2, 6), "ankle": (15, 50)}
_HANG = _GRIP | {"shoulder": (-15, -8), "arm_out": (160, 170), "arm_twist": (45, 70)}
_HANG |= {"elbow": (5, 18), "shrug": (18, 28), "neck": (-25, 10)}
_LOOSE_LEGS = {"hip": (-5, 35), "knee": (5, 85)}
POSES = {
    name: KeyPose(leads_to, angles, symmetric=True)
    for name, leads_to, angles in (
        ("hang", "half top top tuck pike hang_bent", _HANG),
        ("hang_bent", "half top top hang", _HANG | _LOOSE_LEGS),
        ("tuck", "hang top", _HANG | {"hip": (80, 120), "knee": (80, 125), "spine": (10, 35)}),
        ("pike", "hang", _HANG | {"hip": (60, 100), "knee": (3, 25), "spine": (10, 30)}),
        (
            "half",
            "top hang",
            _GRIP
            | _LOOSE_LEGS
            | {"shoulder": (80, 100), "arm_out": (30, 45), "elbow": (80, 100), "shrug": (8, 14)},
        ),
        (
            "top",
            "hang hang hang_bent dip",
            _GRIP
            | _LOOSE_LEGS
            | {"shoulder": (15, 35), "arm_out": (20, 35), "arm_twist": (10, 30)}
            | {"elbow": (130, 145), "spine": (-15, 5), "neck": (-25, 0)},
        ),
        (
            "dip",
            "support support top",
            _GRIP
            | {"pitch": (25, 40), "spine": (10, 25), "hip": (40, 70), "knee": (5, 50)}
            | {"shoulder": (-40, -25), "arm_out": (20, 35), "elbow": (95, 115)},
        ),
        (
            "support",
            "dip",
            _GRIP
            | {"pitch": (10, 22), "hip": (15, 40), "knee": (3, 30), "shoulder": (10, 22)}
            | {"elbow": (5, 18), "palm": (40, 70)},
        ),
    )
}
_WRISTS = [JOINT[arm.end] for arm in ARMS]
_PENDULUM_SECONDS = (1.9, 2.4)  # of an adult who hangs at full length


def bar_motion(frames: int, rng: np.random.Generator) -> Take:
    """On the default body, without fingers. The wrists stay on a bar along X, out of reach."""
    times, rest = np.arange(frames) / RATE, rest_joints(Shape())
    # A hand counts as a contact only on the floor.
    contacts = np.zeros((frames, len(CONTACT_NAMES)))
    rotations = random_motion(POSES, frames, rng)[0]
    take = Take(times, rotations, np.zeros((frames, 3)), contacts, rest, Shape())

    # The body hangs with its middle under the hands, and swings about that.
    hands = take.joints[:, _WRISTS].mean(1)
    middle = take.joints[:, : JOINT["left_elbow"]].mean(1) - hands
    phase = 2 * np.pi * (times / rng.uniform(*_PENDULUM_SECONDS) + rng.random())
    swing = min(rng.exponential(0.15), 0.7) * np.sin(phase) - np.arctan2(middle[:, 1], 0.9)
    about_bar = rotvec_to_matrix((swing * smoothstep(middle[:, 2], -0.1, -0.7))[:, None] * X)
    rotations = rotations.copy()
    rotations[:, 0] = about_bar @ rotations[:, 0]
    bar, half_grip = rng.uniform(2.15, 2.5) * Z, rng.uniform(0.2, 0.36)
    take = replace(take, rotations=rotations.copy(), root=bar - rotate(about_bar, hands))

    # Where a hand cannot reach the bar, the body moves towards it.
    grips = bar + half_grip * np.array([X, -X])
    shoulders = [JOINT[arm.upper] for arm in ARMS]
    reach = 0.995 * length(rest[_WRISTS] - rest[shoulders])
    spans = grips - take.joints[:, shoulders]
    shift = np.zeros((frames, 3))
    for side in (0, 1) * 4:
        span = spans[:, side] - shift
        shift += span * np.maximum(1 - reach[side] / length(span), 0)[:, None]
    world = take.world_rotations
    for side, arm in enumerate(ARMS):
        shoulder, elbow, wrist = (JOINT[name] for name in (arm.upper, arm.middle, arm.end))
        bones = np.diff(take.joints[:, [shoulder, elbow, wrist]], axis=1).swapaxes(0, 1)
        hinge = world[:, shoulder] @ np.array(arm.hinge)
        upper, lower = two_bone_ik(bones[0], bones[1], hinge, spans[:, side] - shift)
        upper, lower = upper @ world[:, shoulder], lower @ world[:, elbow]
        rotations[:, shoulder] = rotations[:, shoulder] @ inverse(world[:, shoulder]) @ upper
        rotations[:, elbow] = inverse(upper) @ lower
    return replace(take, rotations=rotations, root=take.root + shift)
