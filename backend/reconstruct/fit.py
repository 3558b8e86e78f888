"""From observations to a take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ..body.shape import Shape, standing_height
from ..core.camera import Camera
from ..core.options import Options
from ..core.progress import Progress, silent
from ..models.devices import choose_device, on_device
from ..motion.foot_lock import lock_feet
from ..observations import Observations
from ..perception.clouds.markers import guess_markers
from ..perception.clouds.sensor import from_the_sensor
from ..take import Take
from . import data_costs
from .camera_translation import camera_height, followed
from .estimate import Estimate, as_array
from .initial_estimate import Guess, read_motion
from .measurements import Evidence, gather_evidence
from .meva_estimate import smooth_estimate
from .postprocess import finished_from_keypoints, finished_from_markers
from .refinement import Task, refine
from .root_trajectory import free_shared, grounded, place
from .segments import how_well_observed, present, sampled
from .shots import shot_number, split_into_shots
from .step import Freedom, Term
from .stitching import joined, lined_up
from .terms import observation_terms, path_terms, pose_terms
from .world_alignment import PLAUSIBLE_HEIGHTS, known_motion, staged

STEPS = 6
STEPS_WITH_CLOUDS = 10  # their points find their skin only bit by bit
LARGEST_TILT = np.radians(20)  # between a known camera's up and the one that MotioNet reads


def fit_observations(
    observations: Observations,
    options: Options,
    progress: Progress = silent,
    *,
    learned_prior: bool = True,
) -> Take:
    """Without `learned_prior`, plain smoothness stands in for HuMoR, to measure it against."""
    return fit_people([observations], options, progress, learned_prior=learned_prior)[0]


def fit_people(
    people: Sequence[Observations],
    options: Options,
    progress: Progress = silent,
    *,
    learned_prior: bool = True,
) -> list[Take]:
    """The first person who is seen in a shot settles its camera, and the others stand under it."""
    cameras: dict[int, Camera] = {}
    takes = []
    for person in people:
        if person.clouds and not person.markers:
            person = from_the_sensor(person)
            person = replace(person, markers=guess_markers(person, progress))
        shots = [_under(cameras.get(shot_number(shot)), shot) for shot in split_into_shots(person)]
        parts = [_fit_shot(sampled(shot), options, progress, learned_prior) for shot in shots]
        parts = lined_up(parts, [_is_placed(shot) for shot in shots])
        for shot, part in sorted(zip(shots, parts, strict=True), key=lambda x: -len(x[1].times)):
            if part.camera:
                cameras.setdefault(shot_number(shot), part.camera)
        take = joined(parts).visit_by_visit(lock_feet)
        takes.append(replace(take, notes=take.notes + _notes_on_time(take, parts)))
        options = replace(options, height=None)  # it is the first person's
    return takes


def stands_on_the_floor(observations: Observations, options: Options) -> bool:
    """Whether a known camera's world has Z up, metres, and the person's floor at about Z = 0."""
    shot = sampled(max(split_into_shots(observations), key=lambda shot: present(shot).sum()))
    with torch.no_grad():
        evidence = gather_evidence(shot, None, choose_device(options.device))
        guess = _guess(evidence, silent)
        assert evidence.camera and evidence.camera.height is not None
        height = Shape().height * evidence.camera.height / camera_height(evidence, guess)
    low, high = PLAUSIBLE_HEIGHTS
    return float(guess.up[2]) > np.cos(LARGEST_TILT) and low < height < high


def _under(camera: Camera | None, shot: Observations) -> Observations:
    if camera is None or shot.markers or _is_placed(shot):
        return shot
    return replace(shot, camera=known_motion(camera, shot))


def _is_placed(shot: Observations) -> bool:
    return shot.camera is not None and shot.camera.places is not None


def _notes_on_time(take: Take, parts: list[Take]) -> tuple[str, ...]:
    notes = ()
    if len(parts) > 1:
        cuts = ", ".join(f"{part.times[0]:.1f}" for part in parts[1:6]) + ", ..." * (len(parts) > 6)
        notes += (f"The input cuts or jumps at {cuts} s. The body carries on from where it stood.",)
    if len(take.visits) > 1:
        notes += ("The take has no frames while the person is away.",)
    return notes


def _fit_shot(
    observations: Observations, options: Options, progress: Progress, learned_prior: bool
) -> Take:
    @torch.no_grad()
    def work(device: torch.device) -> Take:
        evidence = gather_evidence(observations, options.focal_px, device)
        if evidence.markers:
            # A body's size is read better off its own proportions than off the default ones.
            skeleton = as_array(_guess(evidence, progress).rest_joints)
            evidence = gather_evidence(observations, options.focal_px, device, skeleton)
        guess = _guess(evidence, progress)
        evidence, guess = followed(evidence, guess, lambda: progress("Following the camera", 1.0))
        estimate = _estimate(evidence, guess, options.method, learned_prior, progress)
        if evidence.floor is None:
            estimate = grounded(estimate, evidence)
        return _take(estimate, evidence, observations, options)

    return on_device(options.device, work)


def _guess(evidence: Evidence, progress: Progress) -> Guess:
    return read_motion(evidence, lambda: progress("Reading the poses", 0.0))


def _estimate(
    evidence: Evidence, guess: Guess, method: str, learned: bool, progress: Progress
) -> Estimate:
    if method == "meva":
        return smooth_estimate(evidence, guess, progress)
    estimate = place(evidence, guess, lambda done: progress("Finding the floor", done))
    if method == "motionet":
        return estimate
    terms = [
        *observation_terms(evidence, guess),
        *path_terms(evidence, guess),
        *pose_terms(evidence, guess),
    ]
    if evidence.cloud:
        terms.append(Term(data_costs.surface_distance, evidence.cloud))
    every_frame = torch.ones_like(evidence.visit, dtype=torch.bool)
    freedom = Freedom(True, free_shared(evidence, guess), every_frame, evidence.travel_unknown)
    steps = STEPS_WITH_CLOUDS if evidence.cloud else STEPS
    task = Task(terms, freedom, evidence.visit, evidence.feet_seen, steps, learned)
    return refine(estimate, task, lambda done: progress("Fitting the motion", done))


def _take(
    estimate: Estimate, evidence: Evidence, observations: Observations, options: Options
) -> Take:
    scale, notes = _scale(estimate, evidence, options.height)
    take = replace(
        estimate.to_take(observations.times, scale), observed=how_well_observed(observations)
    )
    # Markers that were guessed from clouds are rougher than the fit.
    if (markers := evidence.markers) and not evidence.cloud:
        places = markers.positions @ estimate.setting.world_from_sensor.T + estimate.setting.sensor
        take = finished_from_markers(take, scale * as_array(places), as_array(markers.confidence))
    if observations.keypoints and evidence.focal_px:
        focal_px = evidence.focal_px * float(estimate.setting.log_zoom.exp())
        take = staged(take, observations, estimate.setting, scale, focal_px)
        take = take if markers else finished_from_keypoints(take, observations)
        if not (options.focal_px or observations.keypoints.focal_px or _is_placed(observations)):
            notes += (f"The focal length is estimated at {focal_px:.0f} pixels.",)
    return replace(
        take,
        source=observations.source,
        source_fps=options.fps,
        method=options.method,
        notes=observations.notes + notes,
    )


def _scale(
    estimate: Estimate, evidence: Evidence, height: float | None
) -> tuple[float, tuple[str, ...]]:
    """The real size of the fit's metre, and what the user should know of it."""
    if evidence.markers:
        note = "The input is in metres, so the person's height was measured from it."
        return evidence.scale, (note,) if height else ()
    own = standing_height(Shape(), as_array(estimate.setting.rest_joints))
    if evidence.camera and evidence.camera.height is not None:
        ratio = evidence.camera.height / max(float(estimate.setting.sensor[2]), 1e-3)
        height = float(np.clip(own * ratio, *PLAUSIBLE_HEIGHTS))
        return height / own, (f"By the camera's height, the person is {height:.2f} m tall.",)
    if height:
        return height / own, ()
    return Shape().height / own, (f"The person is taken to be {Shape().height:.2f} m tall.",)
