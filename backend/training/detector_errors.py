"""Running the detector on renders of our body, and fitting a model of its errors."""

from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points, forward_kinematics
from ..body.mesh import load_mesh, skin, with_relaxed_hands
from ..body.shape import Shape, rest_vertices
from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES, mirror_order
from ..core.atomic import atomic_write
from ..core.camera import Camera
from ..core.rotations import swing
from ..environment.folders import cache_folder
from ..models.detector_errors import HIPS, DetectorErrors, KeypointErrors
from ..perception.blazepose import region_around
from ..perception.detector import MIN_PRESENCE
from ..perception.detectors import DEFAULT_DETECTOR
from ..render.rasterise import Light, render
from .loop import Recipe
from .mocap import load_clips
from .motion_bank import MotionBank
from .renders import random_backdrop, random_outfit
from .synthetic_keypoints import random_cameras

SIDE = 384
SCENES_PER_SHARD = 200
SHARDS = 16
LAGS = (0, 1, 10)  # the frames of the scenes that show how long an error lasts
_SHOULDERS = [KEYPOINT["left_shoulder"], KEYPOINT["right_shoulder"]]

# Of each keypoint: its true position in the virtual camera (3), its error (3), its visibility (1).
ErrorSamples = Float[Tensor, "*batch 23 7"]


class DetectorErrorsRecipe(Recipe):
    steps = 700
    weight_decay = 1.0

    def __init__(self, data: Path, device: torch.device) -> None:
        bank = MotionBank(load_clips(data, "train"))
        stills = torch.cat([measured_shard(bank, seed, LAGS[:1]) for seed in range(SHARDS)])[:, 0]
        self.stills = torch.cat([stills, _mirrored(stills)]).to(device)
        validation = MotionBank(load_clips(data, "validation"))
        self.sequences = measured_shard(validation, SHARDS, LAGS).to(device)
        self.network = self.trained = self.model = DetectorErrors().to(device)

    def losses(self, done: float) -> dict[str, Tensor]:
        batch = self.stills[torch.randint(len(self.stills), (256,))]
        errors = self.model(batch[..., :3] + 0.01 * torch.randn_like(batch[..., :3]))
        # Student's t, since a few renders fool the detector altogether.
        position = 2.5 * torch.log1p(_standardised(errors, batch).square() / 4) + errors.sigma.log()
        visibility = binary_cross_entropy_with_logits(errors.visibility_logits, batch[..., 6])
        return {"position": position.mean(), "visibility": visibility}

    def validate(self) -> dict[str, float]:
        raw = self.sequences[..., 3:6]
        unbiased = raw - self.model(self.sequences[..., :3]).bias
        return {
            f"{axes}_mm_{name}": 1000 * errors[..., part].norm(dim=-1).median().item()
            for axes, part in (("image", slice(2)), ("depth", slice(2, 3)))
            for name, errors in (("raw", raw), ("unbiased", unbiased))
        }

    def finish(self) -> None:
        stills, sequences = (
            _standardised(self.model(samples[..., :3]), samples).clamp(-4, 4).flatten(-2)
            for samples in (self.stills, self.sequences)
        )
        covariance = stills.T.cov() + 1e-3 * torch.eye(stills.shape[1], device=stills.device)
        self.model.mixing = torch.linalg.cholesky(covariance).contiguous()
        self.model.persistence = sequences.transpose(0, 1).flatten(1).corrcoef()[0, 1:].clone()


def measured_shard(bank: MotionBank, seed: int, frames: tuple[int, ...]) -> ErrorSamples:
    """Scenes that the detector found a person in, at each of `frames`. Kept in the cache."""
    path = cache_folder() / "renders" / f"{bank.lengths.sum()}-{seed}-{len(frames)}.npy"
    if not path.exists():
        torch.manual_seed(seed)
        rng = np.random.default_rng(seed)
        scenes = np.stack([_scene(bank, rng, frames) for _ in range(SCENES_PER_SHARD)])
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as temporary:
            np.save(temporary, scenes[np.isfinite(scenes).all((1, 2, 3))].astype(np.float32))
    return torch.from_numpy(np.load(path))


def _scene(
    bank: MotionBank, rng: np.random.Generator, frames: tuple[int, ...]
) -> Float[np.ndarray, "frames 23 7"]:
    motion = bank.sample(1, max(frames) + 1)
    cameras = random_cameras(motion.root)
    joints, position = motion.rest_joints[0, 0].numpy(), cameras.position[0].numpy()
    axes = cameras.camera_from_world[0].numpy().T
    shape = Shape(gender=rng.uniform(), weight=rng.uniform(0.2, 0.9), muscle=rng.uniform(0.2, 0.8))
    vertices, outfit = rest_vertices(shape, joints), random_outfit(rng)
    backdrop, triangles = random_backdrop(rng, SIDE), load_mesh().triangles
    light = Light((rng.normal(0, 0.6), rng.uniform(-1.2, 0), -0.7), rng.uniform(0.3, 0.7))
    samples = []
    for frame in frames:
        rotations = with_relaxed_hands(motion.rotations[0, frame].numpy())
        posed = forward_kinematics(rotations, motion.root[0, frame].numpy(), joints)
        keypoints = attached_points(*posed, KEYPOINT_JOINTS, keypoint_offsets(joints))
        camera = _look_at(position, axes, keypoints[HIPS].mean(0))
        mesh = skin(vertices, joints, *posed)
        image = render(mesh, triangles, outfit, camera, backdrop, light=light)
        samples.append(_measure(image, camera, keypoints))
    return np.stack(samples)


def _look_at(position: np.ndarray, axes: np.ndarray, target: np.ndarray) -> Camera:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = swing(axes[:, 2], target - position) @ axes, position
    return Camera((SIDE, SIDE), SIDE * float(np.linalg.norm(target - position)) / 2.5, pose)


def _measure(
    image: np.ndarray, camera: Camera, keypoints: Float[np.ndarray, "23 3"]
) -> Float[np.ndarray, "23 7"]:
    pixels, viewed = camera.project(keypoints), camera.to_camera(keypoints)
    hips = pixels[HIPS].mean(0)
    spine = pixels[_SHOULDERS].mean(0) - hips
    radius = 1.15 * np.linalg.norm(pixels - hips, axis=-1).max()
    region = region_around(hips, hips + spine * radius / np.hypot(*spine))
    # As in a video, the region that counts is the one that the detector chose itself.
    region = DEFAULT_DETECTOR.find_landmarks(image, region).region
    found = DEFAULT_DETECTOR.find_landmarks(image, region)
    lateral = (found.pixels - pixels) * viewed[:, 2:] / camera.focal_px
    viewed -= viewed[HIPS].mean(0)
    samples = np.c_[viewed, lateral, found.estimate_3d[:, 2] - viewed[:, 2], found.confidence]
    return samples if found.presence >= MIN_PRESENCE else samples * np.nan


def _mirrored(samples: ErrorSamples) -> ErrorSamples:
    signs = samples.new_tensor([-1, 1, 1, -1, 1, 1, 1])
    return samples[..., mirror_order(KEYPOINT_NAMES), :] * signs


def _standardised(errors: KeypointErrors, samples: ErrorSamples) -> Float[Tensor, "*batch 23 3"]:
    return (samples[..., 3:6] - errors.bias) / errors.sigma
