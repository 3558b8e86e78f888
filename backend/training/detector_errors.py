"""Measuring BlazePose on renders of our body, and learning how it errs."""

from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points, forward_kinematics
from ..body.mesh import load_mesh, skin, with_relaxed_hands
from ..body.shape import Shape, rest_vertices
from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES, mirror_order
from ..core.atomic import atomic_write
from ..core.camera import Camera
from ..core.rotations import swing
from ..environment.folders import cache_folder
from ..models.detector_errors import HIPS, DetectorErrors, Errors
from ..perception.blazepose import MIN_PRESENCE, find_landmarks, region_around
from ..render.rasterise import Light, render
from .loop import Recipe
from .mocap import load_clips
from .motion_bank import MotionBank
from .renders import random_backdrop, random_outfit
from .synthetic_keypoints import random_tripods

SIDE = 384
SCENES_PER_ROLL = 200
ROLLS = 16
LAGS = (0, 1, 10)  # the frames of the scenes that show how long an error lasts
_SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]

# Of each keypoint: its true place in the aimed view (3), its error (3), its visibility (1).
Measures = Float[Tensor, "*batch 23 7"]


class DetectorErrorsRecipe(Recipe):
    steps = 700
    learning_rate = 2e-3
    weight_decay = 1.0

    def __init__(self, data: Path, device: torch.device) -> None:
        bank = MotionBank(load_clips(data, "train"))
        stills = torch.cat([measured_roll(bank, seed, LAGS[:1]) for seed in range(ROLLS)])[:, 0]
        self.stills = torch.cat([stills, _mirrored(stills)]).to(device)
        unseen = MotionBank(load_clips(data, "validation"))
        self.sequences = measured_roll(unseen, ROLLS, LAGS).to(device)
        self.network = self.trained = self.detector = DetectorErrors().to(device)

    def losses(self, done: float) -> dict[str, Tensor]:
        batch = self.stills[torch.randint(len(self.stills), (256,))]
        errors = self.detector(batch[..., :3] + 0.01 * torch.randn_like(batch[..., :3]))
        # Student's t, since a few renders fool the detector altogether.
        place = 2.5 * torch.log1p(_standardised(errors, batch).square() / 4) + errors.spread.log()
        seen = functional.binary_cross_entropy_with_logits(errors.visibility_logits, batch[..., 6])
        return {"place": place.mean(), "visibility": seen}

    def validate(self) -> dict[str, float]:
        raw = self.sequences[..., 3:6]
        left = raw - self.detector(self.sequences[..., :3]).bias
        return {
            f"{axes}_mm_{name}": 1000 * errors[..., part].norm(dim=-1).median().item()
            for axes, part in (("image", slice(2)), ("depth", slice(2, 3)))
            for name, errors in (("raw", raw), ("unbiased", left))
        }

    def finish(self) -> None:
        stills, sequences = (
            _standardised(self.detector(measures[..., :3]), measures).clamp(-4, 4).flatten(-2)
            for measures in (self.stills, self.sequences)
        )
        covariance = stills.T.cov() + 1e-3 * torch.eye(stills.shape[1], device=stills.device)
        self.detector.mixing = torch.linalg.cholesky(covariance).contiguous()
        self.detector.persistence = sequences.transpose(0, 1).flatten(1).corrcoef()[0, 1:].clone()


def measured_roll(bank: MotionBank, seed: int, frames: tuple[int, ...]) -> Measures:
    """Scenes that BlazePose found a person in, at each of `frames`. Kept in the cache."""
    path = cache_folder() / "renders" / f"{bank.lengths.sum()}-{seed}-{len(frames)}.npy"
    if not path.exists():
        torch.manual_seed(seed)
        rng = np.random.default_rng(seed)
        scenes = np.stack([_scene(bank, rng, frames) for _ in range(SCENES_PER_ROLL)])
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as temporary:
            np.save(temporary, scenes[np.isfinite(scenes).all((1, 2, 3))].astype(np.float32))
    return torch.from_numpy(np.load(path))


def _scene(
    bank: MotionBank, rng: np.random.Generator, frames: tuple[int, ...]
) -> Float[np.ndarray, "frames 23 7"]:
    motion = bank.sample(1, max(frames) + 1)
    tripod = random_tripods(motion.root)
    joints, place = motion.rest_joints[0, 0].numpy(), tripod.position[0].numpy()
    level = tripod.camera_from_world[0].numpy().T
    build = Shape(gender=rng.uniform(), weight=rng.uniform(0.2, 0.9), muscle=rng.uniform(0.2, 0.8))
    vertices, outfit = rest_vertices(build, joints), random_outfit(rng)
    backdrop, triangles = random_backdrop(rng, SIDE), load_mesh().triangles
    light = Light((rng.normal(0, 0.6), rng.uniform(-1.2, 0), -0.7), rng.uniform(0.3, 0.7))
    measures = []
    for frame in frames:
        rotations = with_relaxed_hands(motion.rotations[0, frame].numpy())
        posed = forward_kinematics(rotations, motion.root[0, frame].numpy(), joints)
        keypoints = attached_points(*posed, KEYPOINT_JOINTS, keypoint_offsets(joints))
        camera = _aimed_camera(place, level, keypoints[HIPS].mean(0))
        image = render(
            skin(vertices, joints, *posed), triangles, outfit, camera, backdrop, light=light
        )
        measures.append(_measure(image, camera, keypoints))
    return np.stack(measures)


def _aimed_camera(place: np.ndarray, level: np.ndarray, target: np.ndarray) -> Camera:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = swing(level[:, 2], target - place) @ level, place
    return Camera((SIDE, SIDE), SIDE * float(np.linalg.norm(target - place)) / 2.5, pose)


def _measure(
    image: np.ndarray, camera: Camera, keypoints: Float[np.ndarray, "23 3"]
) -> Float[np.ndarray, "23 7"]:
    pixels, viewed = camera.project(keypoints), camera.to_camera(keypoints)
    hips = pixels[HIPS].mean(0)
    spine = pixels[_SHOULDERS].mean(0) - hips
    reach = 1.15 * np.linalg.norm(pixels - hips, axis=-1).max()
    first = find_landmarks(image, region_around(hips, hips + spine * reach / np.hypot(*spine)))
    # As in a video, the region that counts is the one that the detector chose itself.
    found = find_landmarks(image, first.region)
    across = (found.pixels - pixels) * viewed[:, 2:] / camera.focal_px
    viewed -= viewed[HIPS].mean(0)
    measures = np.c_[viewed, across, found.hint[:, 2] - viewed[:, 2], found.confidence]
    return measures if found.presence >= MIN_PRESENCE else measures * np.nan


def _mirrored(measures: Measures) -> Measures:
    signs = measures.new_tensor([-1, 1, 1, -1, 1, 1, 1])
    return measures[..., mirror_order(KEYPOINT_NAMES), :] * signs


def _standardised(errors: Errors, measures: Measures) -> Float[Tensor, "*batch 23 3"]:
    return (measures[..., 3:6] - errors.bias) / errors.spread
