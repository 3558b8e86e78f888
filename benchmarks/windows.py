"""Windows of motion capture, and what cameras and trackers would report of them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.kinematics import attached_points
from humor_backend.body.shape import Shape, standing_height
from humor_backend.body.skeleton import BODY_JOINTS, MARKER_NAMES
from humor_backend.core.camera import Camera
from humor_backend.core.resampling import RATE
from humor_backend.models.virtual_camera import DepthSource
from humor_backend.observations import Keypoints, Markers, Observations
from humor_backend.perception.detectors import DEFAULT_DETECTOR, DETECTORS
from humor_backend.take import Take
from humor_backend.training.mocap import Split, load_clips
from humor_backend.training.synthetic_keypoints import random_cameras, simulate_detections
from humor_backend.training.tracking_failures import with_tracking_failures

IMAGE_SIZE = (1920, 1080)
FLOOR = np.array([0.0, 0, 1, 0])


def windows(data: Path, split: Split, count: int | None, seconds: float = 3) -> list[Take]:
    """Up to `count`, spread evenly over all that lie end to end in the clips on a level floor.

    A window's `source` is its subject.
    """
    frames = round(seconds * RATE)
    found = [
        (replace(clip.take, source=clip.subject), first)
        for clip in load_clips(data, split)
        if clip.on_level_floor
        for first in range(0, len(clip.take.times) - frames + 1, frames)
    ]
    chosen = np.linspace(0, len(found) - 1, min(count or len(found), len(found))).round()
    return [
        replace(take.resampled(take.times[first : first + frames]), times=np.arange(frames) / RATE)
        for take, first in (found[int(number)] for number in chosen)
    ]


def projected(
    take: Take,
    seed: int,
    depth_source: DepthSource = DepthSource.ESTIMATED,
    detector: str = DEFAULT_DETECTOR.name,
    failures: bool = False,
) -> tuple[Observations, Take]:
    """Keypoints with a detector's errors through a random camera and lens, and the truth.

    The performer is brought to the default height, which is what a reconstruction assumes.
    `failures` adds blur, and the lost limbs, swaps and wrong frames of hard footage.
    """
    scale = Shape().height / standing_height(take.shape, take.rest_joints)
    take = replace(
        take, root=scale * take.root, rest_joints=scale * take.rest_joints, shape=Shape()
    )
    error_model = DETECTORS[detector].error_model("cpu")
    torch.manual_seed(seed)
    positions, rotations = (
        torch.tensor(part[None, :, :BODY_JOINTS]).float()
        for part in (take.joints, take.world_rotations)
    )
    camera = random_cameras(positions[:, :, 0])
    rest = torch.tensor(take.rest_joints[None, None]).float()
    detections = simulate_detections(
        positions, rotations, rest, camera, torch.tensor([depth_source]), error_model, failures
    )
    if failures:
        points = attached_points(positions, rotations, KEYPOINT_JOINTS, keypoint_offsets(rest))
        detections = with_tracking_failures(detections, camera.to_camera(points), 1)
    focal_px = max(IMAGE_SIZE) * float(0.8 * torch.exp(0.15 * torch.randn(())))
    pixels = focal_px * detections.rays[0].double().numpy() + np.divide(IMAGE_SIZE, 2)
    estimate_3d = detections.depths[0, ..., None].double().numpy() * [0, 0, 1]
    keypoints = Keypoints(
        pixels,
        detections.confidence[0].double().numpy(),
        IMAGE_SIZE,
        estimate_3d if depth_source else None,
        detector=detector,
    )
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = camera.camera_from_world[0].T.numpy(), camera.position[0].numpy()
    truth = replace(take, camera=Camera(IMAGE_SIZE, focal_px, pose))
    return Observations(take.times, keypoints), truth


def tracked(take: Take, seed: int, noise: float = 0, hidden_below: float = -np.inf) -> Observations:
    """The 22 joints with white noise along each axis, above a height, over a known floor."""
    joints = take.joints[:, :BODY_JOINTS]
    positions = np.zeros((len(joints), len(MARKER_NAMES), 3))
    confidence = np.zeros(positions.shape[:2])
    confidence[:, :BODY_JOINTS] = joints[..., 2] >= hidden_below
    positions[:, :BODY_JOINTS] = joints + np.random.default_rng(seed).normal(0, noise, joints.shape)
    markers = Markers(positions * confidence[..., None], confidence)
    return Observations(take.times, markers=markers, floor=FLOOR)
