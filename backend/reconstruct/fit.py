"""From observations to a take."""

from dataclasses import replace

import numpy as np
import torch

from ..body.shape import Shape, standing_height
from ..camera import Camera
from ..clouds.markers import guess_markers
from ..clouds.sensor import from_the_sensor
from ..devices import on_device
from ..observations import Observations
from ..progress import Progress, silent
from ..take import Take
from . import data_costs
from .estimate import Estimate, as_array
from .evidence import Evidence, gather_evidence
from .finishing import locked, staged
from .guess import Guess, read_motion
from .options import Options
from .placing import free_shared, grounded, place
from .refining import Task, refine
from .sampling import how_well_observed, sampled
from .solver import Freedom, Term
from .terms import observation_terms, path_terms, pose_terms

STEPS = 6
STEPS_WITH_CLOUDS = 10  # their points find their skin only bit by bit


def fit_observations(
    observations: Observations,
    options: Options,
    progress: Progress = silent,
    *,
    learned_prior: bool = True,
) -> Take:
    """Without `learned_prior`, plain smoothness stands in for HuMoR, to measure it against."""
    if observations.clouds and not observations.markers:
        observations = from_the_sensor(observations)
        observations = replace(observations, markers=guess_markers(observations, progress))
    observations = sampled(observations)

    @torch.no_grad()
    def work(device: torch.device) -> Take:
        evidence = gather_evidence(observations, options.focal_px, device)
        if evidence.markers:
            # A body's size is read better off its own proportions than off the default ones.
            skeleton = as_array(_guess(evidence, progress).rest_joints)
            evidence = gather_evidence(observations, options.focal_px, device, skeleton)
        estimate = _estimate(evidence, options.method, learned_prior, progress)
        if evidence.floor is None:
            estimate = grounded(estimate, evidence)
        return _take(estimate, evidence, observations, options)

    return on_device(options.device, work)


def _guess(evidence: Evidence, progress: Progress) -> Guess:
    return read_motion(evidence, lambda: progress("Reading the poses", 0.0))


def _estimate(evidence: Evidence, method: str, learned: bool, progress: Progress) -> Estimate:
    guess = _guess(evidence, progress)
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
    freedom = Freedom(True, free_shared(evidence, guess), every_frame)
    steps = STEPS_WITH_CLOUDS if evidence.cloud else STEPS
    task = Task(terms, freedom, evidence.visit, evidence.feet_seen, steps, learned)
    return refine(estimate, task, lambda done: progress("Fitting the motion", done))


def _take(
    estimate: Estimate, evidence: Evidence, observations: Observations, options: Options
) -> Take:
    scale, notes = evidence.scale, observations.notes
    if not evidence.markers:
        height = options.height or Shape().height
        scale = height / standing_height(Shape(), as_array(estimate.setting.rest_joints))
        if not options.height:
            notes += (f"The person is taken to be {height:.2f} m tall.",)
    elif options.height:
        notes += ("The input is in metres, so the person's height was measured from it.",)
    take = replace(
        estimate.to_take(observations.times, scale), observed=how_well_observed(observations)
    )
    if observations.keypoints and evidence.focal_px:
        pose = np.eye(4)
        pose[:3, :3] = as_array(estimate.setting.world_from_sensor)
        pose[:3, 3] = scale * as_array(estimate.setting.sensor)
        focal_px = evidence.focal_px * float(estimate.setting.log_zoom.exp())
        take = staged(
            replace(take, camera=Camera(observations.keypoints.image_size, focal_px, pose))
        )
        if not evidence.focal_known:
            notes += (f"The focal length is estimated at {focal_px:.0f} pixels.",)
    take = locked(take, calm=observations.markers is None)
    return replace(take, source=observations.source, method=options.method, notes=notes)
