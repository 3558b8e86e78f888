"""From observations to a take."""

from dataclasses import replace

import numpy as np
import torch

from ..body.foot_lock import lock_feet
from ..body.rotations import rotvec_to_matrix
from ..body.shape import Shape, standing_height
from ..camera import Camera
from ..devices import on_device
from ..observations import Observations
from ..progress import Progress, silent
from ..take import Take
from ..timeline import even_times
from . import data_costs
from .estimate import Estimate, as_array
from .evidence import Evidence, gather_evidence
from .guess import read_motion
from .options import Options
from .placing import free_shared, place
from .refining import Task, refine
from .sampling import how_well_observed, sampled, visits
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
        from ..clouds.markers import guess_markers

        observations = replace(observations, markers=guess_markers(observations, progress))
    observations = sampled(observations)

    @torch.no_grad()
    def work(device: torch.device) -> Take:
        evidence = gather_evidence(observations, options.focal_px, device)
        estimate = _estimate(evidence, options.method, learned_prior, progress)
        return _take(estimate, evidence, observations, options)

    return on_device(options.device, work)


def _estimate(evidence: Evidence, method: str, learned: bool, progress: Progress) -> Estimate:
    guess = read_motion(evidence, lambda: progress("Reading the poses", 0.0))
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
    task = Task(
        terms,
        freedom,
        evidence.visit,
        STEPS_WITH_CLOUDS if evidence.cloud else STEPS,
        learned=learned,
    )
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
        take = _staged(
            replace(take, camera=Camera(observations.keypoints.image_size, focal_px, pose))
        )
        if not evidence.focal_known:
            notes += (f"The focal length is estimated at {focal_px:.0f} pixels.",)
    return replace(_locked(take), source=observations.source, method=options.method, notes=notes)


def _staged(take: Take) -> Take:
    """Moved to start over the origin, and turned so that Blender's front view is the camera's."""
    assert take.camera
    pose = take.camera.world_from_camera
    turn = np.eye(4)
    turn[:3, :3] = rotvec_to_matrix(np.array([0, 0, -np.arctan2(pose[1, 0], pose[0, 0])]))
    turn[:2, 3] = -(turn[:3, :3] @ take.root[0])[:2]
    rotations = take.rotations.copy()
    rotations[:, 0] = turn[:3, :3] @ rotations[:, 0]
    root = take.root @ turn[:3, :3].T + turn[:3, 3]
    camera = replace(take.camera, world_from_camera=turn @ pose)
    return replace(take, rotations=rotations, root=root, camera=camera)


def _locked(take: Take) -> Take:
    """Each visit with its feet locked. Between visits the body glides, unobserved."""
    assert take.observed is not None
    visit = visits(take.times)
    parts = [lock_feet(take.resampled(take.times[visit == n])) for n in range(visit[-1] + 1)]
    rotations = np.concatenate([part.rotations for part in parts])
    take = replace(take, rotations=rotations, root=np.concatenate([part.root for part in parts]))
    whole = take.resampled(even_times(take.times[0], take.times[-1]))
    there = np.zeros(len(whole.times))
    there[np.round(np.interp(take.times, whole.times, np.arange(len(there)))).astype(int)] = 1
    assert whole.observed is not None
    return replace(whole, contacts=whole.contacts * there[:, None], observed=whole.observed * there)
