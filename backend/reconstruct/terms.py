"""The costs that a clip's measurements and initial estimate call for, with their weights."""

from functools import partial

from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import BODY_JOINTS, JOINT_NAMES
from ..models.motion_state import BENDING
from ..models.virtual_camera import DepthSource, look_along
from ..perception.detectors import DEFAULT_DETECTOR, DETECTORS
from . import data_costs, prior_costs
from .initial_estimate import InitialEstimate
from .measurements import Measurements, ViewMeasurements
from .step import Term

_STATED_LENS = 1000  # times the weight of an assumed one


def observation_terms(measurements: Measurements, initial: InitialEstimate) -> list[Term]:
    terms = [_keypoint_term(measurements, view, initial) for view in range(len(measurements.views))]
    if markers := measurements.markers:
        weights = markers.confidence[..., None] / markers.noise
        terms.append(Term(data_costs.marker_cost, [markers.positions, weights]))
    return terms


def trajectory_terms(measurements: Measurements, initial: InitialEstimate) -> list[Term]:
    """MotioNet's root velocity, and the priors on the global parameters."""
    frames, camera, config = len(measurements.segment), measurements.camera, measurements.config
    weight = initial.up.new_full((frames,), min(frames, config.informative_frames) ** -0.5)
    sigma = config.initial_velocity_sigma * initial.sigmas.mean((1, 2), keepdim=True)
    sigma = sigma * (10 if measurements.markers else 1)  # markers show the trajectory themselves
    terms = [
        Term(data_costs.initial_velocity_cost, [initial.velocity, 1 / sigma]),
        Term(partial(prior_costs.proportions_cost, log_scales=initial.log_scales), [weight]),
        Term(prior_costs.gravity_cost, [weight, initial.up.expand(frames, 3)]),
        Term(prior_costs.focal_length_cost, [weight]),
    ]
    for number, view in enumerate(measurements.views[1:], 1):
        cost = partial(prior_costs.focal_length_cost, view=number)
        terms.append(Term(cost, [weight * (_STATED_LENS if view.focal_known else 1)]))
    if camera and camera.translates is not None:
        terms += [
            Term(prior_costs.camera_smoothness_cost),
            Term(prior_costs.camera_displacement_cost, [camera.translates, camera.steps]),
            Term(prior_costs.camera_height_cost),
        ]
    return terms if measurements.markers else [*terms, Term(prior_costs.stature_cost, [weight])]


def pose_terms(measurements: Measurements, initial: InitialEstimate) -> list[Term]:
    """MotioNet's pose in each frame."""
    config, frames = measurements.config, len(measurements.segment)
    weight = config.initial_joint_weight
    if measurements.markers:
        # Of a tracked joint the network knows nothing that the marker does not.
        hidden = measurements.markers.confidence[:, :BODY_JOINTS, None] == 0
        weight = config.hidden_joint_weight * (hidden | hidden[:, :1])
    targets = initial.posed()[0] if initial.joints is None else initial.joints
    joints = [targets, initial.sensor_from_view, weight / initial.sigmas]
    sigmas = initial.up.new_full((frames, len(BENDING), 3), config.initial_angle_sigma)
    for index, joint in enumerate(BENDING):
        if JOINT_NAMES[joint].endswith("knee"):
            sigmas[:, index, 1:] = config.hinge_sigma
        if JOINT_NAMES[joint].endswith("elbow"):
            sigmas[:, index, 1] = 2 * config.hinge_sigma
    pelvis_weight = initial.up.new_full((frames, 1, 1), 1 / config.initial_pelvis_sigma)
    return [
        Term(data_costs.initial_joints_cost, joints),
        Term(data_costs.initial_angles_cost, [initial.pose.angles, 1 / sigmas]),
        Term(data_costs.initial_pelvis_cost, [initial.pose.pelvis.mT[:, :2], pelvis_weight]),
    ]


def detector_errors(
    view: ViewMeasurements, keypoints: Float[Tensor, "T 23 3"], sensor_from_view: Tensor
) -> tuple[Float[Tensor, "T 23 3"], Float[Tensor, "T 23 1"]]:
    """Each keypoint's bias in the sensor's frame, and its sigma across the line of sight."""
    detector = DETECTORS.get(view.detector, DEFAULT_DETECTOR)
    errors = detector.error_model(keypoints.device)(keypoints @ sensor_from_view)
    is_ours = view.keypoints.depth_source == DepthSource.ESTIMATED
    return errors.bias[..., :2] @ sensor_from_view.mT[:, :2] * is_ours, errors.sigma[..., :1]


def _keypoint_term(measurements: Measurements, number: int, initial: InitialEstimate) -> Term:
    view, config = measurements.views[number], measurements.config
    (rays, confidence, _, _), sensor_from_view = view.keypoints, initial.sensor_from_view
    if view.position is not None and view.rotations is not None:
        sensor_from_view = view.rotations @ look_along(view.keypoints.mean(rays)[0, :, 0])
    bias, sigma = detector_errors(view, initial.keypoints(), sensor_from_view)
    # The sigma grows already where a point is hidden, so its confidence need not count in full.
    weights = config.keypoint_weight * confidence[0, ..., None].sqrt() / sigma
    pose = [part for part in (view.rotations, view.position) if part is not None]
    return Term(partial(data_costs.reprojection_cost, view=number), [rays[0], bias, weights, *pose])
