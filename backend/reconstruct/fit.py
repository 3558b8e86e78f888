"""From observations to a take."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from ..body.shape import Shape, standing_height
from ..core.camera import FULL_FRAME_MM, Camera
from ..core.options import Options
from ..core.progress import Progress, silent
from ..models.devices import on_device
from ..motion.foot_lock import lock_feet
from ..observations import Observations
from ..perception.clouds.markers import estimate_markers
from ..perception.clouds.sensor import centred_on_sensor
from ..take import Take
from . import data_costs
from .camera_translation import camera_height, compensate_translation
from .config import DEFAULT_CONFIG, FitConfig
from .estimate import Estimate, as_array
from .initial_estimate import InitialEstimate
from .measurements import Measurements, gather_measurements
from .meva_estimate import meva_estimate
from .multiview.adjustment import adjusted_views
from .multiview.fusion import fused_estimate
from .physics import body_support
from .refinement import FitProblem, refine
from .root_trajectory import free_variables, grounded, solve_root_trajectory
from .segments import observed_fraction, present, resampled_observations
from .shots import shot_number, split_into_shots
from .step import Term
from .stitching import aligned_shots, stitched
from .temporal_terms import anchor_term, temporal_terms
from .terms import observation_terms, pose_terms, trajectory_terms
from .uncertainty import joint_uncertainty
from .unmarked_arms import with_hanging_arms
from .variables import FreeVariables
from .world_alignment import PLAUSIBLE_HEIGHTS, known_motion, with_camera

STEPS = 6
KEYPOINT_TOLERANCE = 0.005  # metres: a sixth of the least error that a picture leaves
SMOOTHING_STEPS = 1  # for the methods that keep a network's poses
STEPS_WITH_CLOUDS = 10  # correspondences with the skin settle slowly, as in ICP
LARGEST_TILT = np.radians(20)  # between a known camera's up and the one that MotioNet reads


def fit_observations(
    observations: Observations,
    options: Options,
    progress: Progress = silent,
    *,
    learned_prior: bool = True,
    config: FitConfig = DEFAULT_CONFIG,
) -> Take:
    """Without `learned_prior`, plain smoothness replaces HuMoR, to measure it against."""
    return fit_people(
        [observations], options, progress, learned_prior=learned_prior, config=config
    )[0]


def fit_people(
    people: Sequence[Observations],
    options: Options,
    progress: Progress = silent,
    *,
    learned_prior: bool = True,
    config: FitConfig = DEFAULT_CONFIG,
) -> list[Take]:
    """The first person who is seen in a shot fixes its camera for the others."""
    cameras: dict[int, Camera] = {}
    takes = []
    for person in people:
        if person.clouds and not person.markers:
            person = centred_on_sensor(person)
            person = replace(person, markers=estimate_markers(person, progress))
        shots = [_under(cameras.get(shot_number(shot)), shot) for shot in split_into_shots(person)]
        parts = [_fit_shot(shot, options, progress, learned_prior, config) for shot in shots]
        parts = aligned_shots(parts, [_is_placed(shot) for shot in shots])
        for shot, part in sorted(zip(shots, parts, strict=True), key=lambda x: -len(x[1].times)):
            if part.camera:
                cameras.setdefault(shot_number(shot), part.camera)
        take = stitched(parts).per_segment(lock_feet)
        notes = take.notes + _cut_notes(parts)
        takes.append(replace(take, notes=notes, observations=take.observations or _kept(person)))
        options = replace(options, height=None)  # it is the first person's
    return takes


def stands_on_the_floor(observations: Observations, options: Options) -> bool:
    """Whether a known camera's world has Z up, metres, and the person's floor at about Z = 0."""
    shot = max(split_into_shots(observations), key=lambda shot: present(shot).sum())
    with torch.no_grad():
        measurements = gather_measurements(resampled_observations(shot), None, torch.device("cpu"))
        initial = _initial(measurements, silent)
        assert measurements.camera and measurements.camera.height is not None
        height = Shape().height * measurements.camera.height / camera_height(measurements, initial)
    low, high = PLAUSIBLE_HEIGHTS
    return float(initial.up[2]) > np.cos(LARGEST_TILT) and low < height < high


def _kept(person: Observations) -> Observations | None:
    """What a take keeps, to be corrected later: every view, and the cuts."""
    if not person.keypoints:
        return None
    first_from_sensor = np.eye(4)
    if person.camera:
        first_from_sensor[:3, :3] = person.camera.turns[0].T
    views = tuple(
        replace(view, sensor_from_camera=first_from_sensor @ view.sensor_from_camera)
        for view in person.further_views
        if view.sensor_from_camera is not None
    )
    keypoints = replace(person.keypoints, palms=None)
    return Observations(
        person.times, keypoints, person.source, cuts=person.cuts, further_views=views
    )


def _under(camera: Camera | None, shot: Observations) -> Observations:
    if camera is None or shot.markers or _is_placed(shot):
        return shot
    return replace(shot, camera=known_motion(camera, shot))


def _is_placed(shot: Observations) -> bool:
    return shot.camera is not None and shot.camera.places is not None


def _cut_notes(parts: list[Take]) -> tuple[str, ...]:
    cuts = ", ".join(f"{part.times[0]:.1f}" for part in parts[1:6]) + ", ..." * (len(parts) > 6)
    note = f"The input cuts or jumps at {cuts} s. The body carries on from where it stood."
    return (note,) if cuts else ()


def _fit_shot(
    shot: Observations, options: Options, progress: Progress, learned_prior: bool, config: FitConfig
) -> Take:
    observations = resampled_observations(shot)
    gather = partial(
        gather_measurements, observations, options.focal_px, config=config, height=options.height
    )

    @torch.no_grad()
    def work(device: torch.device) -> Take:
        measurements = gather(device)
        if measurements.markers:
            # A body's size is read better off its own proportions than off the default ones.
            skeleton = as_array(_initial(measurements, progress).rest_joints)
            measurements = gather(device, skeleton)
        initial = _initial(measurements, progress)
        tick = partial(progress, "Following the camera", 1.0)
        measurements, initial = compensate_translation(measurements, initial, tick)
        initial = with_hanging_arms(measurements, initial)
        estimate = _estimate(measurements, initial, options.method, learned_prior, progress)
        uncertainty = joint_uncertainty(estimate, measurements, initial)
        if not measurements.markers:
            estimate = estimate.with_longer_stances(config.stance_edge_bias)
        if measurements.floor is None:
            estimate = grounded(estimate, measurements)
        take = _take(estimate, uncertainty, measurements, observations, options)
        if not shot.further_views:
            return take
        scale = _scale(estimate, measurements, options.height)[0]
        views = adjusted_views(shot.further_views, estimate.params, measurements, scale)
        return replace(take, observations=_kept(replace(shot, further_views=views)))

    return on_device(options.device, work)


def _initial(measurements: Measurements, progress: Progress) -> InitialEstimate:
    return fused_estimate(measurements, lambda: progress("Reading the poses", 0.0))


def _estimate(
    measurements: Measurements,
    initial: InitialEstimate,
    method: str,
    learned: bool,
    progress: Progress,
) -> Estimate:
    if method == "meva":
        estimate = meva_estimate(measurements, initial, progress)
    else:
        floor_progress = partial(progress, "Finding the floor")
        estimate = solve_root_trajectory(measurements, initial, floor_progress)
    estimate, terms = temporal_terms(estimate, measurements)
    free, steps = free_variables(measurements, initial, articulated=True), STEPS
    if method == "humor":
        kinds = (observation_terms, trajectory_terms, pose_terms)
        terms += [term for terms_of in kinds for term in terms_of(measurements, initial)]
        if measurements.cloud:
            terms.append(Term(data_costs.surface_cost, measurements.cloud))
            steps = STEPS_WITH_CLOUDS
    elif terms:
        terms.append(anchor_term(estimate, measurements))
        free, steps, learned = FreeVariables(True, (), free.frames), SMOOTHING_STEPS, False
    else:
        return estimate
    segment, config = measurements.segment, measurements.config
    problem = FitProblem(terms, free, segment, measurements.feet_seen, steps, learned, config)
    if not measurements.markers:
        problem = problem._replace(tolerance=KEYPOINT_TOLERANCE)
    if measurements.needs_physics:
        problem = problem._replace(physics_scale=measurements.scale)
    return refine(estimate, problem, partial(progress, "Fitting the motion"))


def _take(
    estimate: Estimate,
    uncertainty: np.ndarray,
    measurements: Measurements,
    observations: Observations,
    options: Options,
) -> Take:
    scale, notes = _scale(estimate, measurements, options.height)
    ground = estimate.supports(measurements.feet_seen, measurements.needs_physics)[1]
    support = body_support(estimate, ground, measurements.feet_seen, scale)
    take = replace(
        estimate.to_take(observations.times, scale),
        observed=observed_fraction(observations),
        uncertainty=scale * uncertainty,
        body_contacts=support.body_contacts.astype(float),
    )
    if observations.keypoints and measurements.focal_px:
        focal_px = measurements.focal_px * float(estimate.params.log_zoom.exp())
        take = with_camera(take, observations, estimate.params, scale, focal_px)
        if not (options.focal_px or observations.keypoints.focal_px or _is_placed(observations)):
            mm = focal_px / observations.keypoints.lens_side * FULL_FRAME_MM
            notes += (f"The focal length is estimated at {mm:.0f} mm ({focal_px:.0f} pixels).",)
    return replace(
        take,
        source=observations.source,
        source_fps=options.fps,
        method=options.method,
        notes=observations.notes + notes,
    )


def _scale(
    estimate: Estimate, measurements: Measurements, height: float | None
) -> tuple[float, tuple[str, ...]]:
    """The real size of the fit's metre, and what the user should know of it."""
    if measurements.markers:
        note = "The input is in metres, so the person's height was measured from it."
        return measurements.scale, (note,) if height else ()
    own = standing_height(Shape(), as_array(estimate.params.rest_joints))
    if measurements.camera and measurements.camera.height is not None:
        ratio = measurements.camera.height / max(float(estimate.params.sensor[2]), 1e-3)
        height = float(np.clip(own * ratio, *PLAUSIBLE_HEIGHTS))
        return height / own, (f"By the camera's height, the person is {height:.2f} m tall.",)
    if height:
        return height / own, ()
    return Shape().height / own, (f"The person is taken to be {Shape().height:.2f} m tall.",)
