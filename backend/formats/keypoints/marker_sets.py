"""From named 3D points, be they joint centres or markers on the skin, to MARKER_NAMES.

A point that is absent is NaN, and so is all that is worked out from it: each joint then falls back
on its next best estimate. Lengths are metres, and the axes are right-handed.
"""

import numpy as np
from jaxtyping import Float

from ...body.shape import Shape, rest_joints
from ...body.skeleton import BODY_JOINTS, JOINT, MARKER, MARKER_NAMES, SIDES
from ...core.errors import HumorError
from ...core.rotations import unit
from ...observations import Markers
from .names import PART_ALIASES, NameIndex

Trajectory = Float[np.ndarray, "T 3"]
Estimates = dict[str, list[tuple[Trajectory, float]]]  # with confidences, the best first

MIN_POINTS = 4
# Confidences: at the joint, worked out from the skin with an offset, and only near the joint.
EXACT, DERIVED, NEAR = 1.0, 0.7, 0.4

# Names without their side, in lower case and without punctuation. They cover Plug-in Gait and
# CGM2, Helen Hayes, the Human Body Model, OpenSim's and OpenCap's sets, the animation sets of
# Vicon, OptiTrack and Qualisys, and the keypoints of pose detectors.
_CENTRES = {
    "hip": "hjc hjcstudy hjcreg hipjc fep",
    "knee": "kjc kneejc feo",
    "ankle": "ajc anklejc tio",
    "shoulder": "sjc shoulderjc hup",
    "elbow": "ejc elbowjc huo",
    "wrist": "wjc wristjc rao",
}
# The outer and the inner marker of a joint.
_PAIRS = {
    "knee": (
        "kneestudy kne kneelat kneelateral lknee fle lek lfc lkn kneeout knee",
        "mkneestudy knm kneemed kneemedial mknee fme mfc mkn mkne kni kneein",
    ),
    "ankle": (
        "anklestudy ank anklelat anklelateral lankle fal lm lmal ankleout ankle",
        "manklestudy med anklemed anklemedial mankle tam mm mmal mma mank ankm anklein",
    ),
    "elbow": (
        "lelbowstudy elb elbowlat elbowlateral lelbow hle lee lel elbowout elbow",
        "melbowstudy elbowmed elbowmedial melbow hme mee mel melb elbm iel elbowin",
    ),
    "wrist": (
        "lwriststudy wra wrr wristradius wristlat wristlateral lwrist rsp lw iwr wristin "
        "wri wrs wrist",
        "mwriststudy wrb wru wristulna wristmed wristmedial mwrist usp mw owr wristout",
    ),
}
_ASIS, _PSIS = "asisstudy asis asi ias fwt waist*front", "psisstudy psis psi ips bwt waist*back"
_SACRUM = "sacr sacrum sacral sac vsacral vsacrum vsacr vsac midpsis"
_ACROMION = "shoulderstudy sho acromion acromium acr cae tsh shouldertop shoulder"
_HEEL, _TOE = (
    "calcstudy hee calc cal fcc hel heelback heel",
    "toestudy toe fm2 mt2 toein forefootin",
)
_SURFACE = ("eye", "ear", "small_toe", "big_toe")

# From a marker's centre to the joint, in an adult.
_HALF_KNEE, _HALF_ANKLE, _BELOW_ACROMION, _BEFORE_C7 = 0.055, 0.042, 0.055, 0.06
_BELOW_TOE, _BELOW_HEEL, _BEFORE_HEEL = 0.04, 0.01, 0.02


class _Named:
    def __init__(self, names: list[str], points: Float[np.ndarray, "T N 3"]) -> None:
        self._points, seen = points, np.ravel(np.isfinite(points).any((0, 2)))
        self._names = NameIndex(name if seen[n] else "" for n, name in enumerate(names))

    def __call__(self, aliases: str, side: str = "") -> Trajectory:
        if (column := self._names.find(aliases, side)) is None:
            return np.full((len(self._points), 3), np.nan)
        return self._points[:, column]

    def has(self, aliases: str, side: str = "") -> bool:
        return bool(np.isfinite(self(aliases, side)).any())


def to_markers(names: list[str], points: Float[np.ndarray, "T N 3"]) -> tuple[Markers, list[str]]:
    """The markers, and notes on what was assumed."""
    notes = []
    named = _Named(names, points)
    # "Knee" is a marker on the skin in a set with pelvis markers, and the joint in any other.
    if any(named.has(f"{_ASIS} {_PSIS} kne sho", side) for side in SIDES):
        estimates = _from_skin(named)
        notes.append("The joints' centres were estimated from markers on the skin.")
    else:
        estimates = _from_joints(named)
    for side in SIDES:
        for part in _SURFACE:
            stated = named(PART_ALIASES.get(part, part), side)
            estimates.setdefault(f"{side}_{part}", []).insert(0, (stated, DERIVED))
    estimates.setdefault("nose", []).insert(0, (named(PART_ALIASES["nose"]), DERIVED))

    positions = np.zeros((len(points), len(MARKER_NAMES), 3))
    confidence = np.zeros(positions.shape[:2])
    for name, choices in estimates.items():
        for estimate, weight in reversed(choices):
            known = np.isfinite(estimate).all(1)
            positions[known, MARKER[name]], confidence[known, MARKER[name]] = (
                estimate[known],
                weight,
            )
    if np.count_nonzero(confidence.any(0)) < MIN_POINTS:
        raise HumorError(
            f"its markers ({', '.join(map(repr, names[:3]))}, ...) are empty or of no "
            "known set. Name them as in Plug-in Gait, or after joints, like LKnee and right_wrist."
        )
    limbs = (f"{side}_{part}" for part in _CENTRES for side in SIDES)
    if absent := [name for name in limbs if not confidence[:, MARKER[name]].any()]:
        notes.append(f"No markers were found for: {', '.join(absent).replace('_', ' ')}.")
    return Markers(positions, confidence), notes


def body_scale(markers: Markers) -> float | None:
    """The limbs' length relative to an average adult's, if any limb was seen."""
    rest, ratios = rest_joints(Shape()), []
    limbs = (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist"))
    for side in SIDES:
        for limb in limbs:
            a, b = (JOINT[f"{side}_{part}"] for part in limb)
            seen = markers.positions[markers.confidence[:, [a, b]].all(1)]
            lengths = np.linalg.norm(seen[:, a] - seen[:, b], axis=-1)
            ratios += list(lengths / np.linalg.norm(rest[a] - rest[b]))
    return float(np.median(ratios)) if ratios else None


def _from_joints(named: _Named) -> Estimates:
    estimates: Estimates = {}
    is_our_skeleton = named.has("spine3") and named.has("collar", "left")
    for side in SIDES:
        for part, aliases in _CENTRES.items():
            # Detectors put hips and shoulders a few centimetres from the joints.
            weight = DERIVED if part in ("hip", "shoulder") and not is_our_skeleton else EXACT
            estimates[f"{side}_{part}"] = [
                (named(aliases, side), EXACT),
                (named(part, side), weight),
                (named(PART_ALIASES.get(part, part), side), weight),
            ]
        estimates[f"{side}_heel"] = [(named("heel", side), DERIVED)]
        estimates[f"{side}_foot"] = [(named("foot toe toebase", side), NEAR)]
    estimates["pelvis"] = [((named("hip", "left") + named("hip", "right")) / 2, NEAR)]
    # Other sets' "Head" may be its top, and their "Neck" may lie between the shoulders.
    if is_our_skeleton:
        for name in MARKER_NAMES[:BODY_JOINTS]:
            side, _, part = name.rpartition("_")
            estimates[name] = [(named(part, side), EXACT)]
    return estimates


def _from_skin(named: _Named) -> Estimates:
    estimates: Estimates = {}
    regressed = _hips_from_pelvis(named)
    hips = {}
    for side in SIDES:
        stated = named(_CENTRES["hip"], side)
        estimates[f"{side}_hip"] = [(stated, EXACT), (regressed[side], DERIVED)]
        hips[side] = np.where(np.isnan(stated), regressed[side], stated)
    pelvis, hips_left = (hips["left"] + hips["right"]) / 2, unit(hips["left"] - hips["right"])
    estimates["pelvis"] = [(pelvis, NEAR)]

    left, right = (named(_ACROMION, side) for side in SIDES)
    up = unit((left + right) / 2 - pelvis)
    forward = unit(np.cross(left - right, up))
    estimates["neck"] = [(named("c7study c7 cv7") + _BEFORE_C7 * forward, NEAR)]
    for side, acromion in zip(SIDES, (left, right), strict=True):
        estimates[f"{side}_shoulder"] = [
            (named(_CENTRES["shoulder"], side), EXACT),
            (acromion - _BELOW_ACROMION * up, DERIVED),
            (acromion, NEAR),
        ]
        for part, (outer, inner) in _PAIRS.items():
            estimates[f"{side}_{part}"] = [
                (named(_CENTRES[part], side), EXACT),
                ((named(outer, side) + named(inner, side)) / 2, EXACT),
                (named(outer, side), NEAR),
            ]
        _add_leg(estimates, named, side, hips[side], hips_left)
    return estimates | _from_headband(named)


def _hips_from_pelvis(named: _Named) -> dict[str, Trajectory]:
    """By the regression of Harrington et al. 2007 on the pelvis's width and depth."""
    left, right = (named(_ASIS, side) for side in SIDES)
    back = (named(_PSIS, "left") + named(_PSIS, "right")) / 2
    front, back = (left + right) / 2, np.where(np.isnan(back), named(_SACRUM), back)
    width, depth = (np.linalg.norm(v, axis=-1, keepdims=True) for v in (left - right, front - back))
    leftward = unit(left - right)
    up = unit(np.cross(front - back, leftward))
    middle = front - (0.24 * depth + 0.0099) * np.cross(leftward, up) - (0.3 * width + 0.0109) * up
    aside = (0.33 * width + 0.0073) * leftward
    return {"left": middle + aside, "right": middle - aside}


def _add_leg(
    estimates: Estimates, named: _Named, side: str, hip: Trajectory, hips_left: Trajectory
) -> None:
    """The knee and ankle from their outer markers alone, and the foot."""
    knee, ankle = named(_PAIRS["knee"][0], side), named(_PAIRS["ankle"][0], side)
    # A bent knee shows its own axis. A straight one is taken to face as the pelvis does.
    thigh = unit(knee - hip)
    hinge = np.nan_to_num(np.cross(thigh, unit(ankle - knee)))
    leftward = unit(3 * hinge * np.square(hinge).sum(-1, keepdims=True) + hips_left)
    inward = -leftward if side == "left" else leftward
    estimates[f"{side}_knee"].insert(-1, (knee + _HALF_KNEE * inward, DERIVED))
    estimates[f"{side}_ankle"].insert(-1, (ankle + _HALF_ANKLE * inward, DERIVED))

    heel, toe = named(_HEEL, side), named(_TOE, side)
    forward = unit(toe - heel)
    up = unit(np.cross(forward, leftward))
    sole = heel + _BEFORE_HEEL * forward - _BELOW_HEEL * up
    estimates[f"{side}_heel"] = [(sole, DERIVED), (heel, NEAR)]
    estimates[f"{side}_foot"] = [(toe - _BELOW_TOE * up, DERIVED), (toe, NEAR)]


def _from_headband(named: _Named) -> Estimates:
    (left_front, right_front), (left_back, right_back) = (
        [named(alias, side) for side in SIDES] for alias in ("fhd", "bhd")
    )
    forward = unit(left_front + right_front - left_back - right_back)
    leftward = unit(left_front + left_back - right_front - right_back)
    centre = (left_front + right_front + left_back + right_back) / 4
    between_ears = centre - 0.05 * np.cross(forward, leftward)
    return {
        "nose": [(between_ears + 0.105 * forward, NEAR)],
        "left_ear": [(between_ears + 0.075 * leftward, NEAR)],
        "right_ear": [(between_ears - 0.075 * leftward, NEAR)],
    }
