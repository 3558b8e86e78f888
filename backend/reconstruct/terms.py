"""The costs that a clip's evidence and MotioNet's guess call for, with their weights."""

from functools import partial

from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import BODY_JOINTS, JOINT_NAMES
from ..models.detector_errors import DetectorErrors
from ..models.motion_state import BENDING
from ..models.store import load_network
from ..models.virtual_camera import Depths, Sighting
from . import data_costs, prior_costs
from .initial_estimate import Guess
from .measurements import Evidence
from .step import Term

# Errors of a detector and of MotioNet last for many frames, so a frame counts for less than one.
KEYPOINT_WEIGHT = 0.85
JOINT_WEIGHT = 0.4
HIDDEN_JOINT_WEIGHT = 0.5
ANGLE_SPREAD, HINGE_SPREAD, PELVIS_SPREAD = 0.4, 0.03, 0.4
VELOCITY_SPREAD = 4.0  # metres a second, for each metre of the joints' spread
# Beyond this many frames, more of them tell no more about lens, build and gravity.
TELLING_FRAMES = 60


def observation_terms(evidence: Evidence, guess: Guess) -> list[Term]:
    terms = []
    if evidence.sighting:
        cost, data = _keypoint_term(evidence.sighting, guess)
        terms.append(Term(cost, [*data, evidence.camera.turns] if evidence.camera else data))
    if markers := evidence.markers:
        weights = markers.confidence[..., None] / markers.noise
        terms.append(Term(data_costs.marker_distance, [markers.positions, weights]))
    return terms


def path_terms(evidence: Evidence, guess: Guess) -> list[Term]:
    """What MotioNet says of the root's path, and all that holds for the whole clip."""
    frames = len(evidence.visit)
    share = guess.up.new_full((frames,), min(frames, TELLING_FRAMES) ** -0.5)
    spread = VELOCITY_SPREAD * (10 if evidence.markers else 1)  # markers show the path themselves
    terms = [
        Term(data_costs.guessed_velocity, [guess.velocity, 1 / (spread * _doubt(guess))]),
        Term(partial(prior_costs.proportions, log_scales=guess.log_scales), [share]),
        Term(prior_costs.gravity, [share, guess.up.expand(frames, 3)]),
        Term(prior_costs.usual_lens, [share]),
    ]
    if evidence.camera and evidence.camera.travels is not None:
        terms += [
            Term(prior_costs.camera_smoothness),
            Term(prior_costs.camera_steps, [evidence.camera.travels, evidence.camera.steps]),
            Term(prior_costs.camera_height),
        ]
    return terms if evidence.markers else [*terms, Term(prior_costs.stature, [share])]


def pose_terms(evidence: Evidence, guess: Guess) -> list[Term]:
    """What MotioNet says of each frame's pose."""
    weight = JOINT_WEIGHT
    if evidence.markers:
        # Of a tracked joint the guess knows nothing that the marker does not.
        hidden = evidence.markers.confidence[:, :BODY_JOINTS, None] == 0
        weight = HIDDEN_JOINT_WEIGHT * (hidden | hidden[:, :1])
    joints = [guess.posed()[0], guess.sensor_from_view, weight / guess.spreads]
    spreads = guess.up.new_full((len(BENDING), 3), ANGLE_SPREAD)
    for index, joint in enumerate(BENDING):
        if JOINT_NAMES[joint].endswith("knee"):
            spreads[index, 1:] = HINGE_SPREAD
        if JOINT_NAMES[joint].endswith("elbow"):
            spreads[index, 1] = 2 * HINGE_SPREAD
    frames = len(evidence.visit)
    pelvis = [guess.pose.pelvis.mT[:, :2], guess.up.new_full((frames, 1, 1), 1 / PELVIS_SPREAD)]
    return [
        Term(data_costs.guessed_joints, joints),
        Term(data_costs.guessed_angles, [guess.pose.angles, (1 / spreads).expand(frames, -1, -1)]),
        Term(data_costs.guessed_pelvis, pelvis),
    ]


def _keypoint_term(sighting: Sighting, guess: Guess) -> Term:
    points = guess.keypoints()
    errors = load_network(DetectorErrors, points.device)(points @ guess.sensor_from_view)
    bias = errors.bias[..., :2] @ guess.sensor_from_view.mT[:, :2]
    bias = bias * (sighting.kind == Depths.BLAZEPOSE)
    # The spread grows already where a point is hidden, so its confidence need not count in full.
    weights = KEYPOINT_WEIGHT * sighting.confidence[0, ..., None].sqrt() / errors.spread[..., :1]
    return Term(data_costs.reprojection, [sighting.rays[0], bias, weights])


def _doubt(guess: Guess) -> Float[Tensor, "T 1 1"]:
    return guess.spreads.mean((1, 2), keepdim=True)
