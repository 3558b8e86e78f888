"""Points that no body fits, as a bad triangulation or a wrong label gives them."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d

from ...body.shape import Shape, rest_joints
from ...body.skeleton import JOINT, LONG_BONES, MARKER, MARKER_NAMES, SIDES
from ...core.filters import frame_rate
from ...core.rotations import length
from ...observations import Markers
from .anatomy import median
from .root_trajectory import known_points

UNSURE = 0.08  # the confidence of such a point
_BONES = [*LONG_BONES, *((f"left_{part}", f"right_{part}") for part in ("hip", "shoulder"))]
_ENDS = np.array([[MARKER[name] for name in bone] for bone in _BONES])
_FOOT = ("foot", "heel", "big_toe", "small_toe")
# How far a bone's length may be from the usual one: a fraction of it, and metres on an adult.
_BUILD_FRACTION, _BUILD_METRES = 0.3, 0.08
_MAX_STRETCH = 0.13  # metres from its own median, for a bone of a limb
_SMOOTHING_SECONDS = 0.12  # the fit's robust loss copes with a briefer fault
_NOTED_FRACTION = 0.02  # of the frames


def with_misfits_unsure(
    markers: Markers, times: Float[np.ndarray, " T"]
) -> tuple[Markers, list[str]]:
    """The markers, and a note if some of them are now unsure."""
    blamed = _blamed(*_wrong_bones(markers, times))
    frames, joints = blamed.any(1).mean(), [MARKER_NAMES[n] for n in np.flatnonzero(blamed.any(0))]
    for side in SIDES:
        feet = [MARKER[f"{side}_{part}"] for part in _FOOT]
        blamed[:, feet] = blamed[:, [MARKER[f"{side}_ankle"]]]
    confidence = np.where(blamed, markers.confidence.clip(max=UNSURE), markers.confidence)
    named = ", ".join(joints[:4]).replace("_", " ") + " and more" * (len(joints) > 4)
    note = (
        f"In {frames:.0%} of the frames no body fits the points ({named}), so they are marked "
        "unsure. Check the cameras' calibration and the markers' labels."
    )
    return Markers(markers.positions, confidence), [note] if frames >= _NOTED_FRACTION else []


def _wrong_bones(
    markers: Markers, times: Float[np.ndarray, " T"]
) -> tuple[Bool[np.ndarray, "T B"], Bool[np.ndarray, "T B"]]:
    """Those whose length is lastingly impossible, and those that are seen."""
    rest, ends = rest_joints(Shape()), known_points(markers)[:, _ENDS]
    usual = np.array([length(rest[JOINT[a]] - rest[JOINT[b]]) for a, b in _BONES])
    lengths = length(ends[:, :, 0] - ends[:, :, 1])
    lengths /= max(median(lengths / usual), 1e-6)
    seen, tolerance = np.isfinite(lengths), _BUILD_FRACTION * usual + _BUILD_METRES
    wrong = np.abs(lengths - usual) > tolerance
    # The trunk bends and the shoulders shrug, but a limb's bone keeps its length.
    is_rigid = np.array([not b.endswith("shoulder") for _, b in _BONES])
    own = np.array([median(bone[~bad]) for bone, bad in zip(lengths.T, wrong.T, strict=True)])
    wrong |= is_rigid & (np.abs(lengths - own) > _MAX_STRETCH)
    sigma = min(_SMOOTHING_SECONDS * frame_rate(times), 30)
    return seen & (gaussian_filter1d(wrong - 0.5 * seen, sigma, axis=0) > 0), seen


def _blamed(
    wrong: Bool[np.ndarray, "T B"], seen: Bool[np.ndarray, "T B"]
) -> Bool[np.ndarray, "T 33"]:
    """Of a wrong bone's ends, the one whose other bones are wrong too; both if that is a tie."""
    touches = np.eye(len(MARKER_NAMES))[_ENDS]  # bones by ends by markers
    share = (wrong @ touches.sum(1) / np.maximum(seen @ touches.sum(1), 1))[:, _ENDS]
    at_fault = wrong[..., None] & (share >= share[..., ::-1])
    return np.einsum("tbe,bem->tm", at_fault, touches) > 0
