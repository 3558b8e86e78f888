"""Random motion through key poses, each given as ranges of anatomical angles in degrees."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.filters import gaussian_smooth
from ..core.resampling import RATE, resample
from ..core.rotations import (
    X,
    Y,
    Z,
    continuous,
    matrix_to_quaternion,
    quaternion_to_matrix,
    rotvec_to_matrix,
)

Range = tuple[float, float]

# Each angle's usual range. `pitch` is the pelvis's forward lean and `roll` is about the spine;
# `spine`, `neck`, `hip`, `knee`, `shoulder` and `elbow` are flexions; `ankle` points the toes;
# `*_out` are abductions and `*_twist` outward rotations; `palm` turns the hand flat to lean on.
_TRUNK = {"pitch": (0, 4), "roll": (-4, 4), "spine": (-3, 6), "neck": (-10, 15), "look": (-25, 25)}
_LIMBS = {"hip": (0, 6), "hip_out": (0, 10), "hip_twist": (0, 15), "knee": (2, 10)}
_LIMBS |= {"ankle": (10, 40), "shoulder": (-5, 10), "arm_out": (8, 20), "arm_twist": (-20, 10)}
_LIMBS |= {"elbow": (8, 30), "palm": (0, 15), "shrug": (0, 3)}
_MIRROR = np.outer([-1, 1, 1], [-1, 1, 1])
_SWAY = 0.02  # radians: nobody holds quite still


@dataclass(frozen=True)
class KeyPose:
    leads_to: str  # the names of the poses that may follow
    angles: Mapping[str, Range] = field(default_factory=dict)
    on_feet: bool = False  # both soles are flat on the floor
    symmetric: bool = False


def random_motion(
    poses: Mapping[str, KeyPose], frames: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "T 22 3 3"], Float[np.ndarray, " T"]]:
    """A random walk through `poses`, with pauses. Also gives how far each frame is on its feet."""
    name, pace = str(rng.choice(list(poses))), np.exp(rng.uniform(-0.7, 0.4))
    time, times, keys, on_feet = 0.0, [], [], []
    while time < frames + 2 * RATE:
        key = _drawn(poses[name], rng)
        if keys:
            # The heading that needs the least rotation from the pose before.
            change = keys[-1][0] @ key[0].T
            heading = np.arctan2(change[1, 0] - change[0, 1], change[0, 0] + change[1, 1])
            key[0] = rotvec_to_matrix(heading * Z) @ key[0]
        pause = 1 + RATE * pace * rng.exponential(0.7)
        times += [time, time + pause]
        keys += [key, key]
        on_feet += [float(poses[name].on_feet)] * 2
        time += pause + RATE * pace * rng.uniform(0.8, 1.5)
        name = str(rng.choice(poses[name].leads_to.split()))
    quaternions, clock = continuous(matrix_to_quaternion(np.array(keys))), np.arange(frames)
    # The arms and the head lead or trail the trunk and the legs.
    lags = rng.normal(0, 3 * pace, BODY_JOINTS) * (np.arange(BODY_JOINTS) >= JOINT["neck"])
    curves = [resample(np.array(times), quaternions[:, j], clock + n) for j, n in enumerate(lags)]
    rotations = quaternion_to_matrix(gaussian_smooth(np.stack(curves, 1), 4 * pace))
    sway = 6 * _SWAY * gaussian_smooth(rng.normal(size=(frames + 60, BODY_JOINTS, 3)), 10)[30:-30]
    sway[:, [0, *(JOINT[f"{side}_{part}"] for side in SIDES for part in ("knee", "elbow"))]] = 0
    return rotations @ rotvec_to_matrix(sway), np.interp(clock, times, on_feet)


def _drawn(pose: KeyPose, rng: np.random.Generator) -> Float[np.ndarray, "22 3 3"]:
    def angles(usual: Mapping[str, Range], fractions: np.ndarray) -> dict[str, float]:
        ranges = np.radians([pose.angles.get(name, usual[name]) for name in usual])
        return dict(zip(usual, ranges[:, 0] + fractions * np.diff(ranges)[:, 0], strict=True))

    def chain(*rotvecs: np.ndarray) -> np.ndarray:
        return np.linalg.multi_dot([np.eye(3), *rotvec_to_matrix(np.array(rotvecs))])

    rotations = np.tile(np.eye(3), (BODY_JOINTS, 1, 1))
    trunk, sign = angles(_TRUNK, rng.random(len(_TRUNK))), rng.choice([-1, 1])
    rotations[0] = chain(trunk["pitch"] * X, sign * trunk["roll"] * Z)
    rotations[[JOINT[f"spine{n}"] for n in (1, 2, 3)]] = chain(trunk["spine"] / 3 * X)
    rotations[[JOINT["neck"], JOINT["head"]]] = chain(trunk["neck"] / 2 * X, trunk["look"] / 2 * Z)
    shared = rng.random(len(_LIMBS))
    asymmetry = 0.1 if pose.symmetric or pose.on_feet else rng.choice([0.2, 1])
    for side in SIDES:
        limb = angles(_LIMBS, shared + asymmetry * (rng.random(len(_LIMBS)) - shared))
        flat = limb["hip"] - limb["knee"] - trunk["pitch"]
        for part, rotation in {
            "hip": chain(-limb["hip"] * X, -limb["hip_out"] * Y, limb["hip_twist"] * Z),
            "knee": chain(limb["knee"] * X),
            "ankle": chain((flat if pose.on_feet else limb["ankle"]) * X),
            "collar": chain(-limb["shrug"] * Y),
            "shoulder": chain(
                limb["shrug"] * Y,
                -limb["shoulder"] * X,
                (np.pi / 2 - limb["arm_out"]) * Y,
                -limb["arm_twist"] * X,
            ),
            "elbow": chain(-limb["elbow"] * Z),
            "wrist": chain(limb["palm"] * X, -limb["palm"] * Y),
        }.items():
            rotations[JOINT[f"{side}_{part}"]] = rotation * (1 if side == "left" else _MIRROR)
    return rotations
