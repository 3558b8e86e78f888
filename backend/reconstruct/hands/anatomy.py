"""A hand as a tree of hinges: their axes and limits, and where they put the 21 hand keypoints.

Everything here is a left hand in its forearm's frame. A right hand is its mirror image.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...body.kinematics import attached_points, forward_kinematics
from ...body.shape import Shape, bone_tails
from ...body.skeleton import FINGERS, JOINT, SIDES
from ...core.annotations import Float
from ...core.rotations import X, Z, unit

DIGITS = ("thumb", "index", "middle", "ring", "pinky")  # in the keypoints' order
PALM = (0, 5, 9, 13, 17)  # the keypoints that no finger moves
HAND_METRES = 0.2  # from an adult's wrist to the tip of the middle finger
MIRRORS = (np.eye(3), np.diag([-1.0, 1, 1]))  # from a left hand to each side's
_PARTS = ("wrist", *(f"{finger}{n}" for finger in FINGERS for n in (1, 2, 3)))
HAND_JOINTS = [[JOINT[f"{side}_{part}"] for part in _PARTS] for side in SIDES]
_THUMB_PAD = np.array([0.1, 1.0, -0.25])  # where the resting thumb's pad faces

# Where detectors put each keypoint, from our joint or fingertip: millimetres along the left hand's
# rest axes, as benchmarks/hand_errors.py measures them. A row is one digit, from base to tip.
_WRIST_OFFSET = (10, 2, 1)
_DIGIT_OFFSETS = (
    *((-8, -2, -9), (4, 1, -1), (-2, 8, 3), (-8, 5, 6)),
    *((-11, 4, -1), (-1, 1, -3), (-3, 0, -2), (-15, 2, -1)),
    *((-10, -2, -3), (-3, -2, -3), (-6, -3, -3), (-15, -5, -3)),
    *((-9, -2, -4), (-2, -2, -4), (-5, -4, -4), (-15, -7, -5)),
    *((-8, -5, -2), (-2, -3, -4), (-2, -2, -3), (-10, -6, -3)),
)


# Where the pose detector puts the wrist, little finger, index finger and thumb, whatever the
# fingers do: millimetres along the left hand's rest axes, by `benchmarks/wrists.py --tuning`.
# It leans to a straight wrist, so each is a sum of a part on the hand and a part on the forearm.
_PALM_ON_HAND = ((0, 0, 0), (46, 1, -6), (58, -7, -11), (41, -9, -10))
_PALM_ON_FOREARM = ((0, 0, 0), (25, 14, 0), (19, -3, 3), (11, -8, -2))


class Hinge(NamedTuple):
    """`about` is the bone's own line (roll), the way its pad faces (spread), or across (bend)."""

    part: str
    about: str
    low: float  # degrees
    high: float


def _finger(name: str, spread: tuple[float, float]) -> tuple[Hinge, ...]:
    return (
        Hinge(f"{name}1", "spread", *spread),
        Hinge(f"{name}1", "bend", -20, 90),
        Hinge(f"{name}2", "bend", 0, 110),
        Hinge(f"{name}3", "bend", -5, 80),
    )


# A positive spread is towards the thumb's side. The resting fingers already fan out.
HINGES = (
    Hinge("wrist", "roll", -120, 120),
    Hinge("wrist", "spread", -45, 35),
    Hinge("wrist", "bend", -80, 80),
    Hinge("thumb1", "spread", -40, 25),
    Hinge("thumb1", "bend", -35, 45),
    Hinge("thumb1", "roll", -30, 30),
    Hinge("thumb2", "bend", -30, 55),
    Hinge("thumb3", "bend", -35, 70),
    *_finger("index", (-20, 15)),
    *_finger("middle", (-12, 20)),
    *_finger("ring", (-10, 22)),
    *_finger("pinky", (-15, 32)),
)
HINGE = {f"{hinge.part}_{hinge.about}": index for index, hinge in enumerate(HINGES)}
WRIST = slice(3)
LOW, HIGH = np.radians([(hinge.low, hinge.high) for hinge in HINGES]).T

_FINGER_ROOTS = [HINGE[f"{digit}1_spread"] for digit in DIGITS]
_PARENTS = [HINGE["wrist_bend"] if n in _FINGER_ROOTS else n - 1 for n in range(len(HINGES))]
_LAST_HINGE = {hinge.part: index for index, hinge in enumerate(HINGES)}
# The hinge that carries each keypoint: the last one before it.
KEYPOINT_HINGES = [
    _LAST_HINGE[part]
    for part in ("wrist", *(p for d in DIGITS for p in ("wrist", f"{d}1", f"{d}2", f"{d}3")))
]


def _moves(hinge: int, descendant: int) -> bool:
    return descendant == hinge or (descendant > hinge and _moves(hinge, _PARENTS[descendant]))


_MOVED = np.array([[_moves(hinge, c) for c in range(len(HINGES))] for hinge in range(len(HINGES))])


@dataclass(frozen=True, eq=False)
class Hand:
    """One person's hand at rest, with the wrist at the origin. It has the first H of HINGES."""

    pivots: Float[np.ndarray, "H 3"]
    axes: Float[np.ndarray, "H 3"]
    keypoints: Float[np.ndarray, "K 3"]
    carriers: tuple[int, ...] = tuple(KEYPOINT_HINGES)  # the hinge that carries each keypoint

    @staticmethod
    def of(shape: Shape, rest_joints: Float[np.ndarray, "52 3"], side: int) -> Hand:
        joints = HAND_JOINTS[side]
        heads, tails = (
            dict(
                zip(_PARTS, (points[joints] - rest_joints[joints[0]]) @ MIRRORS[side], strict=True)
            )
            for points in (rest_joints, bone_tails(shape, rest_joints))
        )
        axes = []
        for part, about, *_ in HINGES:
            along = X if part == "wrist" else unit(tails[part] - heads[part])
            across = unit(np.cross(along, _THUMB_PAD if "thumb" in part else -Z))
            axes.append({"roll": along, "bend": across, "spread": np.cross(across, along)}[about])
        keypoints = [heads["wrist"]]
        for digit in DIGITS:
            keypoints += [*(heads[f"{digit}{n}"] for n in (1, 2, 3)), tails[f"{digit}3"]]
        return Hand(np.array([heads[h.part] for h in HINGES]), np.array(axes), np.array(keypoints))

    @property
    def has_fingers(self) -> bool:
        return len(self.axes) == len(HINGES)

    @property
    def length(self) -> float:
        """From the wrist to the tip of the middle finger."""
        return float(np.linalg.norm(self.keypoints[12] - self.keypoints[0]))

    @property
    def palm_on_forearm(self) -> Float[np.ndarray, "4 3"]:
        """The part of the pose detector's four points that the wrist does not move."""
        return np.array(_PALM_ON_FOREARM) / 1000 * self.length / HAND_METRES

    def as_detected(self) -> Hand:
        """With its keypoints where detectors see them."""
        offsets = np.array([_WRIST_OFFSET, *_DIGIT_OFFSETS]) / 1000
        return replace(self, keypoints=self.keypoints + offsets * self.length / HAND_METRES)

    def as_palm(self) -> Hand:
        """Rigid beyond the wrist's hinges, with its part of the pose detector's four points."""
        points = np.array(_PALM_ON_HAND) / 1000 * self.length / HAND_METRES
        carriers = (_LAST_HINGE["wrist"],) * len(points)
        return Hand(self.pivots[WRIST], self.axes[WRIST], points, carriers)

    def posed(
        self, angles: Float[np.ndarray, "T H"], base: Float[np.ndarray, "T 3 3"]
    ) -> tuple[Float[np.ndarray, "T K 3"], Float[np.ndarray, "T H K 3"]]:
        """The keypoints on a forearm that `base` rotates, and their Jacobian by the angles."""
        rotations, carriers = self._hinge_rotations(angles), list(self.carriers)
        pivots, rotations = forward_kinematics(
            rotations, np.zeros((len(angles), 3)), self.pivots, _PARENTS[: len(self.axes)]
        )
        points = attached_points(
            pivots, rotations, carriers, self.keypoints - self.pivots[carriers]
        )
        axes = (rotations @ self.axes[..., None])[..., 0]
        to_base = base.swapaxes(1, 2)
        points, pivots = points @ to_base, pivots @ to_base
        axes = axes @ to_base * np.linalg.det(base)[:, None, None]  # a mirror reverses rotations
        jacobian = (points[:, None] - pivots[:, :, None]) @ _skew(axes).swapaxes(2, 3)
        return points, jacobian * _MOVED[: len(self.axes), carriers, None]

    def rotations(self, angles: Float[np.ndarray, "T H"]) -> Float[np.ndarray, "T 16 3 3"]:
        """Of the wrist and the finger joints, each in its parent's frame, as in HAND_JOINTS."""
        rotations = np.tile(np.eye(3), (len(angles), len(_PARTS), 1, 1))
        for hinge, rotation in zip(
            HINGES[: len(self.axes)], self._hinge_rotations(angles).swapaxes(0, 1), strict=True
        ):
            joint = _PARTS.index(hinge.part)
            rotations[:, joint] = rotations[:, joint] @ rotation
        return rotations

    def _hinge_rotations(self, angles: Float[np.ndarray, "T H"]) -> Float[np.ndarray, "T H 3 3"]:
        cross, angles = _skew(self.axes), angles[..., None, None]
        return np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross)


def wrist_angles(rotations: Float[np.ndarray, "T 3 3"]) -> Float[np.ndarray, "T 3"]:
    """The angles of the wrist's three hinges."""
    return Rotation.from_matrix(rotations).as_euler("XZY") * [1, -1, 1]


def _skew(axes: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3 3"]:
    """The matrix that takes a vector to the axis's cross product with it."""
    return np.cross(np.eye(3), axes[..., None, :])
