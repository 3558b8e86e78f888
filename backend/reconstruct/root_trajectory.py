"""MotioNet's poses put in the world: the root's path in metres, the floor and the lens."""

from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from scipy.ndimage import median_filter
from torch import Tensor

from ..body.kinematics import attached_points, rotate
from ..body.markers import MARKER_JOINTS, marker_offsets
from ..core.resampling import resample
from ..core.rotations import swing
from ..motion.support import floor_height, lower_floor, visit_levels
from . import floor_costs, prior_costs
from .estimate import Estimate, as_array
from .initial_estimate import Guess
from .measurements import Evidence
from .segments import FEWEST_POINTS
from .step import Freedom, Term, descend
from .terms import observation_terms, path_terms
from .variables import FOCAL, LIFT, SCALES, SHARED, TILT, Setting

STEPS_WITHOUT_FLOOR, STEPS_WITH_FLOOR = 2, 4
CALIBRATED_WITHIN = np.radians(5)
DEPTH_RANGE = (0.4, 200.0)


def place(evidence: Evidence, guess: Guess, progress: Callable[[float], None]) -> Estimate:
    estimate = _rough_estimate(evidence, guess)
    terms = observation_terms(evidence, guess) + path_terms(evidence, guess)
    terms.append(Term(prior_costs.root_smoothness))
    every_frame = torch.ones_like(evidence.visit, dtype=torch.bool)
    steps = STEPS_WITHOUT_FLOOR + STEPS_WITH_FLOOR
    for step in range(steps):
        shared = free_shared(evidence, guess) & (step >= STEPS_WITHOUT_FLOOR)
        shared[SCALES] = False
        if step == STEPS_WITHOUT_FLOOR and evidence.floor is None:
            heights, contacts = estimate.contact_heights(), as_array(estimate.contacts)
            estimate = estimate.with_floor_at(floor_height(heights, contacts))
        floor = [Term(floor_costs.contact_stillness, [estimate.contacts])]
        if step >= STEPS_WITHOUT_FLOOR:
            under_points, ground = estimate.supports(evidence.feet_seen)
            # At first a stance that seems raised is more likely misplaced.
            storeys = estimate.storeys(evidence.feet_seen, evidence.visit)
            believed = (storeys != 0) | (step == steps - 1)
            ground = (ground * believed).minimum(storeys).clamp_max(0)
            floor = estimate.floor_terms(under_points * believed[:, None], ground)
        pose, setting = descend(
            estimate.pose,
            estimate.setting,
            terms + floor,
            Freedom(False, shared, every_frame, evidence.travel_unknown),
            evidence.visit,
            lambda step=step: progress(step / steps),
        )
        estimate = Estimate(pose, setting, estimate.contacts)
    return estimate


def grounded(estimate: Estimate, evidence: Evidence) -> Estimate:
    """With the floor under a lone visit, whose usual level may be a roof, or each visit on it."""
    heights, visit = estimate.contact_heights(), evidence.visit.cpu().numpy()
    if not visit.any():
        return estimate.with_floor_at(lower_floor(heights, evidence.feet_seen.cpu().numpy()))
    root = estimate.pose.root.clone()
    root[:, 2] -= root.new_tensor(visit_levels(heights, as_array(estimate.contacts), visit))
    return estimate._replace(pose=estimate.pose._replace(root=root))


def free_shared(evidence: Evidence, guess: Guess) -> Tensor:
    """Which shared unknowns the evidence leaves open."""
    free = torch.ones(SHARED, dtype=torch.bool)
    free[TILT] = _known_up(evidence, guess) is None
    free[LIFT] = evidence.floor is None
    free[FOCAL] = evidence.sighting is not None and not evidence.focal_known
    return free


def _known_up(evidence: Evidence, guess: Guess) -> Float[np.ndarray, " 3"] | None:
    """Markers whose up is all but one of their axes come from a calibrated system."""
    if evidence.floor is not None:
        return as_array(evidence.floor[:3])
    if evidence.camera and evidence.camera.height is not None:
        return np.eye(3)[2]
    up = as_array(guess.up)
    alone = evidence.sighting is None and evidence.cloud is None
    return np.round(up) if alone and np.abs(up).max() > np.cos(CALIBRATED_WITHIN) else None


def _rough_estimate(evidence: Evidence, guess: Guess) -> Estimate:
    known = _known_up(evidence, guess)
    frame = guess.up.new_tensor(swing(as_array(guess.up) if known is None else known, np.eye(3)[2]))
    height = 0.0 if evidence.floor is None else float(evidence.floor[3])
    sensor = frame.new_tensor([0, 0, height])
    root = frame.new_tensor(rough_roots(evidence, guess)) @ frame.T + sensor
    travel = None
    if evidence.camera and evidence.camera.travel is not None:
        travel = evidence.camera.travel @ frame.T
        root += travel
    pose = guess.pose._replace(root=root, pelvis=frame @ guess.pose.pelvis)
    setting = Setting(guess.log_scales, frame, sensor, frame.new_zeros(()), travel)
    return Estimate(pose, setting, guess.contact_logits.sigmoid())


def rough_roots(evidence: Evidence, guess: Guess) -> Float[np.ndarray, "T 3"]:
    """Each frame's from the camera, along the sensor's axes; interpolated where little is seen."""
    if evidence.markers:
        points = attached_points(*guess.posed(), MARKER_JOINTS, marker_offsets(guess.rest_joints))
        weights = as_array(evidence.markers.confidence)[..., None]
        shifts = as_array(evidence.markers.positions - points)
        roots = (weights * shifts).sum(1) / np.maximum(weights.sum(1), 1e-9)
    else:
        assert evidence.sighting
        turns = as_array(evidence.camera.turns) if evidence.camera else np.eye(3)
        points = as_array(guess.keypoints()) @ turns
        weights = as_array(evidence.sighting.confidence[0, ..., None])
        roots = _roots_behind(as_array(evidence.sighting.rays[0]), points, weights)
        roots = rotate(turns, roots)
    frames = np.arange(len(roots))
    seen = (weights > 0).sum((1, 2)) >= min(FEWEST_POINTS, (weights > 0).sum((1, 2)).max())
    return resample(frames[seen], median_filter(roots[seen], (5, 1), mode="nearest"), frames)


def _roots_behind(
    rays: Float[np.ndarray, "T 23 2"],
    points: Float[np.ndarray, "T 23 3"],
    weights: Float[np.ndarray, "T 23 1"],
) -> Float[np.ndarray, "T 3"]:
    """The depth at which the points look as large as the rays, and the shift that centres them."""
    shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-9)
    centre, middle = ((shares * values).sum(1, keepdims=True) for values in (rays, points))
    across = (points - middle)[..., :2] - centre * (points - middle)[..., 2:]
    size, shown = ((shares * values**2).sum((1, 2)) for values in (across, rays - centre))
    depth = np.sqrt(size / np.maximum(shown, 1e-12)).clip(*DEPTH_RANGE)
    return depth[:, None] * np.c_[centre[:, 0], np.ones(len(rays))] - middle[:, 0]
