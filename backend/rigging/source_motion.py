"""Another skeleton's motion under our joint names, in metres with Z up."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.rotations import Z, length, swing, unit
from .bone_map import QUADRUPED, map_bones
from .bone_tree import BoneTree
from .map_doubts import doubt_notes, is_quadruped, skeleton_doubts
from .skeleton_motion import RestPose, SkeletonMotion
from .t_pose import hand_rotations

# Metres, decimetres, CMU's 1/0.45 inch, inches, centimetres and millimetres.
_UNITS = np.array([1, 0.1, 0.0254 / 0.45, 0.0254, 0.01, 0.001])
_USUAL_LEG = 0.83
_LEG_RANGE = (0.55, 1.1)
# Y first: it is the usual one, and wins a tie.
_AXES = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0], [0, -1, 0], [0, 0, -1], [-1, 0, 0]], float)
_STRAIGHT_FINGER = 0.05  # radians
_LONG_BONES = (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))


@dataclass(frozen=True, eq=False)
class SourceMotion:
    """Holds the joints that the bone mapper found. Rotations keep the source's own bone frames."""

    times: Float[np.ndarray, " T"]
    positions: dict[str, Float[np.ndarray, "T 3"]]
    rotations: dict[str, Float[np.ndarray, "T 3 3"]]
    source: str = ""
    notes: tuple[str, ...] = ()
    # Our wrists' and fingers' rotations in the world, for the hands whose fingers were animated.
    hands: dict[str, Float[np.ndarray, "T 3 3"]] = field(default_factory=dict)

    def between(self, start: str, end: str) -> Float[np.ndarray, "T 3"]:
        return self.positions[end] - self.positions[start]

    def middle(self, part: str) -> Float[np.ndarray, "T 3"]:
        return (self.positions[f"left_{part}"] + self.positions[f"right_{part}"]) / 2

    def leftward(self, part: str) -> Float[np.ndarray, "T 3"]:
        return self.between(f"right_{part}", f"left_{part}")


def mapped_bones(motion: SkeletonMotion) -> dict[str, int]:
    """The bone map, from the frame in which the body is most stretched out."""
    frames = motion.positions[:: max(1, len(motion.times) // 200)]
    variance = np.square(frames - frames.mean(1, keepdims=True)).sum((1, 2))
    try:
        bones = map_bones(motion.names, motion.parents, frames[variance.argmax()])
        # A person may crawl, and a zero pose may be anything: only both together tell.
        if is_quadruped(motion.zero_pose, bones) and is_quadruped(frames, bones).mean() > 0.5:
            raise HumorError(QUADRUPED)
    except HumorError as error:
        raise HumorError(f"{motion.source or 'The motion'}: {error}") from error
    return bones


def source_motion(motion: SkeletonMotion, bones: Mapping[str, int] | None = None) -> SourceMotion:
    """Maps the bones, finds the unit and the up axis, and drops a leading reference pose."""
    mapped = bones or mapped_bones(motion)
    bones = {name: j for name, j in mapped.items() if JOINT[name] < BODY_JOINTS}
    leg = _leg_length(motion, bones)
    tree = BoneTree(motion.names, motion.parents, motion.positions[-1])
    notes = doubt_notes(skeleton_doubts(tree, bones), bones, motion.names)
    if is_quadruped(motion.positions, bones).all():
        notes.append("The body is on all fours throughout. If it is an animal's, the fit is wrong.")
    scale = float(_UNITS[np.abs(np.log(_UNITS * leg / _USUAL_LEG)).argmin()])
    if not _LEG_RANGE[0] < scale * leg < _LEG_RANGE[1]:
        scale = _USUAL_LEG / leg
        notes.append("The skeleton is in no known unit, so it was scaled to an adult's size.")
    if leading := _reference_frames(scale * motion.positions[:5, list(bones.values())]):
        motion = motion.frames(slice(leading, None))
        notes.append("The reference pose at the start was left out.")
    upright = swing(_up_axis(motion, bones, scale), Z)
    return SourceMotion(
        times=motion.times,
        positions={name: scale * motion.positions[:, j] @ upright.T for name, j in bones.items()},
        rotations={name: upright @ motion.rotations[:, j] for name, j in bones.items()},
        source=motion.source,
        notes=tuple(notes),
        hands={name: upright @ world for name, world in _animated_hands(motion, mapped).items()},
    )


def _animated_hands(
    motion: SkeletonMotion, bones: Mapping[str, int]
) -> dict[str, Float[np.ndarray, "T 3 3"]]:
    """Body capture leaves fingers straight, or rotates them all as one paddle at the knuckles."""
    hands, zero_pose = {}, motion.zero_pose
    rest = RestPose(motion.names, motion.parents, zero_pose, zero_pose, np.zeros(3))
    for side in SIDES:
        pairs = [(f"{side}_{finger}1", f"{side}_{finger}2") for finger in ("index", "pinky")]
        if any(name not in bones for pair in pairs for name in pair):
            continue
        first, second = (motion.rotations[:, [bones[p[n]] for p in pairs]] for n in (0, 1))
        if np.abs(first - second).max() > _STRAIGHT_FINGER:
            for name, offset in hand_rotations(rest, bones, side, np.eye(3)).items():
                hands[name] = motion.rotations[:, bones[name]] @ offset.T
    return hands


def _leg_length(motion: SkeletonMotion, bones: dict[str, int]) -> float:
    heads, tails = (
        [[bones[f"{side}_{bone[end]}"] for bone in _LONG_BONES] for side in SIDES] for end in (0, 1)
    )
    lengths = np.median(length(motion.positions[:, tails] - motion.positions[:, heads]), 0)
    if lengths.min() < max(1e-9, 0.02 * lengths.max()):
        raise HumorError(
            f"{motion.source or 'The motion'}: has an arm or leg bone of no length. "
            "Export the skeleton with its offsets."
        )
    return float(lengths[:, :2].sum() / 2)


def _reference_frames(start: Float[np.ndarray, "5 J 3"]) -> int:
    """How many frames come before a jump at the very start, as from an added T-pose."""
    steps = length(np.diff(start, axis=0)).mean(-1)
    jumps = [n + 1 for n in range(min(2, len(steps) - 1)) if steps[n] > 0.08 + 3 * steps[n + 1]]
    return max(jumps, default=0)


def _up_axis(
    motion: SkeletonMotion, bones: dict[str, int], scale: float
) -> Float[np.ndarray, " 3"]:
    """Three cues vote, since somebody who lies down or never moves misleads any one of them."""

    def rise(joints: np.ndarray, low: str, high: str) -> np.ndarray:
        ends = ((bones[f"{side}_{low}"], bones[f"{side}_{high}"]) for side in SIDES)
        return unit(np.sum([joints[..., top, :] - joints[..., foot, :] for foot, top in ends], 0))

    stands = rise(motion.positions, "ankle", "shoulder").mean(0) @ _AXES.T
    rests = rise(motion.zero_pose, "ankle", "hip") @ _AXES.T
    lowest = scale * (motion.positions[:, list(bones.values())] @ _AXES.T).min(1)
    has_floor = np.exp(-((np.median(np.abs(lowest), 0) / 0.2) ** 2))
    return _AXES[(stands + 0.7 * rests + 0.6 * has_floor).argmax()]
