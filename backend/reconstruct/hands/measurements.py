"""Hand keypoints, from any source, as what the fit needs at each frame of a take."""

import numpy as np

from ...body.skeleton import BODY_JOINTS, KEYPOINT, PARENTS, SIDES
from ...core.annotations import Float
from ...core.filters import smoothstep
from ...core.resampling import RATE, bracket
from ...core.rotations import Z, closest_rotation, inverse, length, rotate, swing
from ...observations import Markers, Observations
from ...perception.hands.landmarks import rms_radius
from ...perception.hands.tracking import SMALLEST_HAND, WRIST_REACH
from ...take import Take
from .anatomy import HAND_JOINTS, MIRRORS, PALM, Hand, wrist_angles
from .fit import LINES, WRIST_LINES, HandMeasurements, lines_of

CLEAR_HAND = 70  # pixels long; a smaller hand's keypoints count less
MIN_CONFIDENCE, FEWEST_POINTS = 0.3, 8
# Of a detector's depth estimate, against what it sees: it knows the palm better than fingers.
DEPTH_WEIGHTS = np.where(np.isin(np.arange(21), PALM), 0.25, 0.12)
# The pose detector's crop holds a hand at about this length, so a longer one is seen no better.
CLEAR_PALM, SMALLEST_PALM = 22, 10  # pixels
PALM_WEIGHT = 0.4  # of its points on a hand, against the hand model's
_LONGEST_BLEND = 0.21  # seconds between two samples


def gather_hand_measurements(
    take: Take, observations: Observations, hand: Hand, side: int
) -> HandMeasurements:
    hands, times = observations.hands, observations.times
    assert hands is not None
    confidence = hands.confidence[:, side].clip(0, 1)
    confidence = confidence * (confidence >= MIN_CONFIDENCE)
    confidence *= np.count_nonzero(confidence, axis=1)[:, None] >= FEWEST_POINTS
    in_image = hands.pixels is not None and take.camera is not None
    if observations.markers and hands.points is not None:
        points, weights = hands.points[:, side], confidence[..., None] * np.ones(3)
        view_from_world = _markers_from_world(take, times, observations.markers)[None]
    elif in_image:
        points, weights, view_from_world = _from_image(take, observations, confidence, hand, side)
    elif hands.points is not None and take.camera:
        points, weights = hands.points[:, side], confidence[..., None] * np.ones(3)
        view_from_world = inverse(take.camera.along(take.times).world_from_camera[:, :3, :3])
    else:
        points = weights = np.zeros((*confidence.shape, 3))
        view_from_world = np.eye(3)[None]
    lines, weights = _sampled(times, lines_of(points), weights[:, LINES].min(2), take.times)
    return _on_forearm(take, side, lines, weights, view_from_world)


def gather_palm_measurements(
    take: Take, observations: Observations, hand: Hand, side: int
) -> HandMeasurements:
    """For `hand.as_palm()`. The detector's 3D estimate is left out: it follows the forearm."""
    keypoints, times, wrist = observations.keypoints, observations.times, f"{SIDES[side]}_wrist"
    assert keypoints and keypoints.palms is not None
    palm, arm_end = keypoints.palms[:, side], [KEYPOINT[wrist]]
    pixels = np.concatenate([keypoints.pixels[:, arm_end], palm[..., :2]], 1)
    confidence = np.concatenate([keypoints.confidence[:, arm_end], palm[..., 2]], 1)
    points, hand_pixels, view_from_world = _aimed_at_hand(take, times, pixels, hand, side)
    weights = PALM_WEIGHT * smoothstep(confidence, MIN_CONFIDENCE, 1)
    weights *= smoothstep(hand_pixels, SMALLEST_PALM, CLEAR_PALM)[:, None]
    weights = weights[:, WRIST_LINES].min(2)[..., None] * [1, 1, 0]
    lines, weights = _sampled(times, lines_of(points), weights, take.times)
    found = _on_forearm(take, side, lines, weights, view_from_world)
    return found._replace(lines=lines - lines_of(hand.palm_on_forearm) @ found.base.swapaxes(1, 2))


def _on_forearm(
    take: Take,
    side: int,
    lines: Float[np.ndarray, "T L 3"],
    weights: Float[np.ndarray, "T L 3"],
    view_from_world: Float[np.ndarray, "#T 3 3"],
) -> HandMeasurements:
    wrist = HAND_JOINTS[side][0]
    base = view_from_world @ take.world_rotations[:, PARENTS[wrist]] @ MIRRORS[side]
    estimate = wrist_angles(MIRRORS[side] @ take.rotations[:, wrist] @ MIRRORS[side])
    return HandMeasurements(lines, weights, base, estimate)


def _aimed_at_hand(
    take: Take,
    times: Float[np.ndarray, " N"],
    pixels: Float[np.ndarray, "N K 2"],
    hand: Hand,
    side: int,
) -> tuple[Float[np.ndarray, "N K 3"], Float[np.ndarray, " N"], Float[np.ndarray, "T 3 3"]]:
    """The points in a view aimed at the hand, where perspective no longer matters.

    Also the hand's length in pixels, and the view's rotation from the world.
    """
    assert take.camera
    camera = take.camera.along(take.times)
    camera_from_world = inverse(camera.world_from_camera[:, :3, :3])
    wrist = take.joints[:, HAND_JOINTS[side][0]] - camera.world_from_camera[:, :3, 3]
    wrist = rotate(camera_from_world, wrist)
    aim = swing(wrist, Z)

    frame = np.interp(times, take.times, np.arange(len(take.times))).round().astype(int)
    focal, distance = camera.focal_px[frame], np.maximum(length(wrist)[frame], hand.length)
    rays = (pixels - np.divide(take.camera.image_size, 2)) / focal[:, None, None]
    rays = np.pad(rays, ((0, 0), (0, 0), (0, 1)), constant_values=1) @ inverse(aim[frame])
    points = rays / np.maximum(rays[..., 2:], 0.1) * distance[:, None, None]
    return points, hand.length * focal / distance, aim @ camera_from_world


def _from_image(
    take: Take,
    observations: Observations,
    confidence: Float[np.ndarray, "N 21"],
    hand: Hand,
    side: int,
) -> tuple[Float[np.ndarray, "N 21 3"], Float[np.ndarray, "N 21 3"], Float[np.ndarray, "T 3 3"]]:
    """Points and weights in the view aimed at the hand, and its rotation from the world."""
    hands, times = observations.hands, observations.times
    assert hands and hands.pixels is not None
    pixels = hands.pixels[:, side]
    points, hand_pixels, view_from_world = _aimed_at_hand(take, times, pixels, hand, side)
    clear = 0.5 + 0.5 * smoothstep(hand_pixels, SMALLEST_HAND, CLEAR_HAND)
    clear *= hand_pixels >= SMALLEST_HAND
    if observations.keypoints:
        arm_end = KEYPOINT[f"{SIDES[side]}_wrist"]
        off = length(pixels[:, 0] - observations.keypoints.pixels[:, arm_end])
        known = (confidence[:, 0] > 0) & (observations.keypoints.confidence[:, arm_end] > 0)
        clear *= ~known | (off < 1.5 * WRIST_REACH * hand_pixels)
    weights = (confidence * clear[:, None])[..., None] * [1, 1, 0]
    if hands.points is not None:
        estimate = hands.points[:, side]
        scale = rms_radius(points[..., :2]) / rms_radius(estimate[..., :2])
        points[..., 2] = estimate[..., 2] * scale[:, None]
        whole = (confidence > 0).all(1) & estimate.any((1, 2))
        weights[..., 2] = DEPTH_WEIGHTS * weights[..., 0] * np.expand_dims(whole, 1)
    return points, weights, view_from_world


def _markers_from_world(
    take: Take, times: Float[np.ndarray, " N"], markers: Markers
) -> Float[np.ndarray, "3 3"]:
    """The rotation that lays the take's body on the markers that it was fitted to."""
    frame = np.interp(take.times, times, np.arange(len(times))).round().astype(int)
    weights = markers.confidence[frame, :BODY_JOINTS, None]
    theirs, ours = (
        points - (points * weights).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-9)
        for points in (markers.positions[frame, :BODY_JOINTS], take.joints[:, :BODY_JOINTS])
    )
    return closest_rotation(np.einsum("tja,tjb->ab", theirs * weights, ours))


def _sampled(
    times: Float[np.ndarray, " N"],
    lines: Float[np.ndarray, "N L 3"],
    weights: Float[np.ndarray, "N L 3"],
    new_times: Float[np.ndarray, " T"],
) -> tuple[Float[np.ndarray, "T L 3"], Float[np.ndarray, "T L 3"]]:
    """Blends of the two samples around each time. Alone, a sample serves only its own frame."""
    before, after, weight = bracket(times, new_times)
    ends = np.stack([before, after])
    pair = (weights[ends] > 0).all(0) & (times[after] - times[before] < _LONGEST_BLEND)[
        :, None, None
    ]
    pair &= ((times[0] <= new_times) & (new_times <= times[-1]))[:, None, None]
    own = (np.abs(times[ends] - new_times) < 0.6 / RATE)[..., None, None] & (weights[ends] > 0)
    blend = (np.stack([1 - weight, weight])[..., None, None] + 1e-6) * (pair | own)
    blend /= np.maximum(blend.sum(0), 1e-12)
    return (blend * lines[ends]).sum(0), (blend * weights[ends]).sum(0)
