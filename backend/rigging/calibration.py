"""How a source skeleton's bone frames and lengths relate to ours, measured from its motion.

A zero pose cannot be trusted: it may have splayed legs, a stoop, or be no human pose at all. So
each bone is compared with what the body is known to do: the trunk is upright while the person
stands or walks, a foot that rests low is flat, and a bent limb shows its hinge.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints, standing_height
from ..body.skeleton import JOINT, SIDES
from ..core import rotations as so3
from ..core.annotations import Float
from ..core.filters import frame_rate, gaussian_smooth, smoothstep, speeds
from ..core.options import HEIGHT_RANGE
from ..core.rotations import X, Y, Z, aim, angle_between, inverse, length, rotate, swing, unit
from .limbs import ARMS, LEGS, Limb
from .source_motion import SourceMotion

# The weight of a frame that shows nothing: such frames decide only when there are no others.
_MIN_WEIGHT = 1e-4
_BONE_SCALE_RANGE = (0.4, 2.5)
_JITTER = (0.003, 0.025)  # metres at the ankle: where smoothing begins, and is full
_JITTER_SMOOTHING_SECONDS = 0.11


@dataclass(frozen=True, eq=False)
class Calibration:
    shape: Shape
    rest_joints: Float[np.ndarray, "52 3"]
    # Our bone's world rotation is the source bone's times this.
    frames: dict[str, Float[np.ndarray, "3 3"]]
    # The source's relaxed shoulders, from its chest joint in our chest's frame.
    shoulders: Float[np.ndarray, "2 3"]
    # From the hips to the shoulders when upright, in an upright pelvis's frame.
    trunk: Float[np.ndarray, " 3"]


def calibrate(motions: Sequence[SourceMotion]) -> Calibration:
    """From clips of one performer on one skeleton. The more they stand and walk, the better."""
    pooled = SourceMotion(
        np.concatenate([motion.times for motion in motions]),
        {n: np.concatenate([m.positions[n] for m in motions]) for n in motions[0].positions},
        {n: np.concatenate([m.rotations[n] for m in motions]) for n in motions[0].rotations},
    )
    smoothed = [_without_jitter(motion) for motion in motions]
    upright = np.concatenate([_uprightness(motion) for motion in smoothed])
    frames = _trunk_frames(pooled, upright)
    for limb in (*LEGS, *ARMS):
        frames[limb.upper] = _upper_bone_frame(pooled, limb, frames[limb.parent_bone])
    relaxed = (upright + _MIN_WEIGHT) * (_hanging(pooled).prod(0) + 0.01)
    for arm in ARMS:
        forearm = hinged_bones(pooled, arm, frames[arm.upper])[1]
        frames[arm.end] = so3.mean_rotation(inverse(pooled.rotations[arm.end]) @ forearm, relaxed)
    foot_lengths = []
    for side in SIDES:
        flat = np.concatenate([_flatness(motion, side) for motion in smoothed])
        frames[f"{side}_ankle"], foot_length = _foot_frame(pooled, side, flat, frames)
        foot_lengths.append(foot_length)

    def when_relaxed(vectors: np.ndarray, bone: str) -> np.ndarray:
        own = rotate(inverse(pooled.rotations[bone] @ frames[bone]), vectors)
        return np.average(own, 0, relaxed)

    shoulders = [when_relaxed(pooled.between("spine3", arm.upper), "spine3") for arm in ARMS]
    trunk = when_relaxed(pooled.middle("shoulder") - pooled.middle("hip"), "pelvis")
    lengths = {
        "foot": float(np.mean(foot_lengths)),
        "spine": float(length(trunk)),
        "shoulder_width": float(shoulders[0][0] - shoulders[1][0]),
    }
    shape, rest = _body(pooled, lengths)
    # A habitual lean belongs to the whole trunk: left to the spine, it would kink the waist.
    lean = swing(
        (rest[JOINT["left_shoulder"]] - rest[JOINT["left_hip"]]) * (Y + Z), trunk * (Y + Z)
    )
    for bone in ("pelvis", "spine3"):
        frames[bone] = frames[bone] @ lean
    return Calibration(shape, rest, frames, np.array(shoulders) @ lean, trunk)


def hinged_bones(
    motion: SourceMotion, limb: Limb, upper_frame: Float[np.ndarray, "3 3"]
) -> tuple[Float[np.ndarray, "T 3 3"], Float[np.ndarray, "T 3 3"]]:
    """World rotations of a limb's two bones, joined by a true hinge, with its end where it was."""
    direction, hinge = np.array(limb.direction, float), np.array(limb.hinge, float)
    upper, lower = motion.between(limb.upper, limb.middle), motion.between(limb.middle, limb.end)
    line = unit(upper + lower)
    # The plane of a nearly straight limb is noise; there the source bone's own twist decides.
    carried = unit(so3.perpendicular_part(motion.rotations[limb.upper] @ upper_frame @ hinge, line))
    normal = np.cross(unit(upper), unit(lower))
    bend = angle_between(upper, lower)
    agreement = (unit(normal) * carried).sum(-1)
    weight = smoothstep(bend, np.radians(12), np.radians(45))
    weight *= np.maximum(smoothstep(agreement, -0.3, 0.3), smoothstep(bend, 0.7, 1.0))
    axis = unit(carried + weight[:, None] * (unit(normal) - carried))
    forward = np.cross(line, axis)
    bulge = np.maximum((upper * forward).sum(-1, keepdims=True), 0)
    bulge += weight[:, None] * (length(so3.perpendicular_part(upper, line))[:, None] - bulge)
    bones = (
        upper - so3.perpendicular_part(upper, line) + bulge * forward,
        lower - so3.perpendicular_part(lower, line) - bulge * forward,
    )
    return aim(direction, hinge, bones[0], axis), aim(direction, hinge, bones[1], axis)


def shape_of_height(metres: float) -> Shape:
    return Shape(height=round(float(np.clip(metres, *HEIGHT_RANGE)), 3))


def _without_jitter(motion: SourceMotion) -> SourceMotion:
    """To tell when the body stands, which a jittery capture never seems to. A clean one stays."""
    if len(motion.times) < 8:
        return motion
    # A fourth difference keeps little of a body's motion, and makes white noise 8.4 times larger.
    noise = np.median(length(np.diff(motion.positions["left_ankle"], 4, axis=0))) / 8.4
    frames = smoothstep(noise, *_JITTER) * _JITTER_SMOOTHING_SECONDS * frame_rate(motion.times)
    if frames < 0.3:
        return motion
    positions = {
        name: gaussian_smooth(trajectory, float(frames))
        for name, trajectory in motion.positions.items()
    }
    return replace(motion, positions=positions)


def _gaussian(values: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-((values / width) ** 2))


def _uprightness(motion: SourceMotion) -> Float[np.ndarray, " T"]:
    """1 for standing straight, a little less for walking, and nearly 0 for all else."""
    hips = motion.middle("hip")
    lean = angle_between(motion.middle("shoulder") - hips, Z)
    thighs = np.mean([angle_between(motion.between(g.middle, g.upper), Z) for g in LEGS], 0)
    speed = speeds(hips, motion.times)
    return _gaussian(lean, 0.25) * _gaussian(thighs, 0.3) * (0.05 + _gaussian(speed, 1.2))


def _hanging(motion: SourceMotion) -> Float[np.ndarray, "2 T"]:
    down = motion.middle("hip") - motion.middle("shoulder")
    angles = np.array([angle_between(motion.between(a.upper, a.end), down) for a in ARMS])
    return _gaussian(angles, 0.6)


def _trunk_frames(
    motion: SourceMotion, upright: Float[np.ndarray, " T"]
) -> dict[str, Float[np.ndarray, "3 3"]]:
    # Somebody who never stands is taken to have a straight back on average.
    back = unit(motion.middle("shoulder") - motion.middle("hip"))
    up = back + smoothstep(upright, 0.005, 0.05)[:, None] * (Z - back)
    frames = {}
    for bone, pair in (("pelvis", "hip"), ("spine3", "shoulder"), ("head", "shoulder")):
        if bone in motion.rotations:
            # Shoulders are often set unevenly fore and aft, so the hips have a say in their line.
            leftward = unit(motion.leftward(pair)) + unit(motion.leftward("hip"))
            neutral = aim(Z, X, up, leftward if bone != "pelvis" else motion.leftward(pair))
            offsets = inverse(motion.rotations[bone]) @ neutral
            frames[bone] = so3.mean_rotation(offsets, upright + _MIN_WEIGHT)
    return frames


def _upper_bone_frame(
    motion: SourceMotion, limb: Limb, carrier_frame: Float[np.ndarray, "3 3"]
) -> Float[np.ndarray, "3 3"]:
    direction, hinge = np.array(limb.direction, float), np.array(limb.hinge, float)
    upper = unit(motion.between(limb.upper, limb.middle))
    normal = np.cross(upper, unit(motion.between(limb.middle, limb.end)))
    # A limb that never bends is taken to have no twist from the trunk.
    parent_bone = motion.rotations[limb.parent_bone] @ carrier_frame
    untwisted = rotate(swing(parent_bone @ direction, upper), parent_bone @ hinge)
    normals = normal * smoothstep(length(normal), 0.2, 0.8)[:, None] + 1e-3 * untwisted
    into_bone = inverse(motion.rotations[limb.upper])
    return aim(direction, hinge, *(rotate(into_bone, v).mean(0) for v in (upper, normals)))


def _flatness(motion: SourceMotion, side: str) -> Float[np.ndarray, " T"]:
    """Confidence that the foot is flat: it is still, under its knee, and as low as it gets."""
    ankle = motion.positions[f"{side}_ankle"]
    ball = motion.positions.get(f"{side}_foot", ankle)
    shin = angle_between(motion.between(f"{side}_ankle", f"{side}_knee"), Z)
    speed = speeds(ankle, motion.times) + speeds(ball, motion.times)
    still = _gaussian(speed, 0.25) * _gaussian(shin, 0.45)
    low = np.percentile(ankle[still >= 0.3 * still.max(), 2], 25)
    return still * _gaussian(np.maximum(ankle[:, 2] - low, 0), 0.02)


def _foot_frame(
    motion: SourceMotion, side: str, flat: Float[np.ndarray, " T"], frames: dict[str, np.ndarray]
) -> tuple[Float[np.ndarray, "3 3"], float]:
    """The ankle's frame, and how far the ball lies ahead of it (0 if the source has none)."""
    ankle, weights = f"{side}_ankle", flat + _MIN_WEIGHT
    into_bone = inverse(motion.rotations[ankle])
    shin = unit(motion.between(ankle, f"{side}_knee"))
    up = shin + smoothstep(flat, 0.001, 0.01)[:, None] * (Z - shin)
    up = unit(np.average(rotate(into_bone, up), 0, weights))
    if f"{side}_foot" not in motion.positions:
        thigh = motion.rotations[f"{side}_hip"] @ frames[f"{side}_hip"]
        return aim(Z, Y, up, np.average(rotate(into_bone, thigh @ Y), 0, weights)), 0.0
    ahead = np.average(rotate(into_bone, motion.between(ankle, f"{side}_foot")), 0, weights)
    rest = rest_joints(Shape())
    rest_ahead = rest[JOINT[f"{side}_foot"]] - rest[JOINT[ankle]]
    return aim(Z, rest_ahead, up, ahead), float(length(so3.perpendicular_part(ahead, up)))


def _segment_lengths(joints: Float[np.ndarray, "52 3"]) -> dict[str, float]:
    hip, knee, ankle, ball, shoulder, elbow, wrist = (
        joints[JOINT[f"left_{part}"]]
        for part in ("hip", "knee", "ankle", "foot", "shoulder", "elbow", "wrist")
    )
    return {
        "hip_width": 2 * hip[0],
        "thigh": float(length(knee - hip)),
        "shin": float(length(ankle - knee)),
        "foot": float(length((ball - ankle)[:2])),
        "spine": shoulder[2] - hip[2],
        "shoulder_width": 2 * shoulder[0],
        "upper_arm": float(length(elbow - shoulder)),
        "forearm": float(length(wrist - elbow)),
    }


def _body(
    motion: SourceMotion, lengths: dict[str, float]
) -> tuple[Shape, Float[np.ndarray, "52 3"]]:
    """Our body of the performer's height, stretched to the performer's lengths."""
    lengths = lengths | {"hip_width": float(np.median(length(motion.leftward("hip"))))}
    for limbs, upper, lower in ((LEGS, "thigh", "shin"), (ARMS, "upper_arm", "forearm")):
        uppers = [np.median(length(motion.between(b.upper, b.middle))) for b in limbs]
        lowers = [np.median(length(motion.between(b.middle, b.end))) for b in limbs]
        lengths[upper], lengths[lower] = float(np.mean(uppers)), float(np.mean(lowers))

    def stretched(shape: Shape) -> np.ndarray:
        own, log_scales = rest_joints(shape), np.zeros(len(SEGMENTS))
        # The scale of the spine is not quite proportional to the height of the shoulders.
        for _ in range(4):
            now = _segment_lengths(stretched_joints(own, log_scales))
            ratios = [lengths[s] / now[s] if lengths.get(s, 0) > 0 else 1 for s in SEGMENTS]
            log_scales = np.clip(log_scales + np.log(ratios), *np.log(_BONE_SCALE_RANGE))
        return stretched_joints(own, log_scales)

    shape = Shape()
    for _ in range(2):
        shape = shape_of_height(standing_height(shape, stretched(shape)))
    return shape, stretched(shape)
