"""Running the detector on renders of our body, and fitting a model of its errors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ..body.skeleton import KEYPOINT_NAMES, mirror_order
from ..core.atomic import atomic_write
from ..environment.folders import cache_folder
from ..models.detector_errors import (
    HIPS,
    SHOULDERS,
    DetectorErrors,
    HeavyDetectorErrors,
    KeypointErrors,
)
from ..models.store import starting_network
from ..perception.blazepose import region_around
from ..perception.detector import MIN_PRESENCE, Detector
from ..perception.detectors import DETECTORS
from .banks import load_bank
from .loop import Recipe
from .motion_bank import MotionBank
from .scenes import Shot, random_scene

FULL = DETECTORS["blazepose_full"]
RENDER_VERSION = 2  # raise it whenever the scenes or the measurement change
SCENES_PER_SHARD = 200
SHARDS = 40
LAGS = (0, 1, 10)  # the frames of the scenes that show how long an error lasts
MAX_CROP_ERROR = 0.2

# Of each keypoint: its true position in the virtual camera (3), its error (3), its visibility,
# and the length of its motion blur.
ErrorSamples = Float[Tensor, "*batch 23 8"]


class DetectorErrorsRecipe(Recipe):
    steps = 2000
    weight_decay = 0.3
    detector_name, network_class = "blazepose_full", DetectorErrors

    def __init__(self, data: Path, device: torch.device, fine_tune: bool = False) -> None:
        detector = DETECTORS[self.detector_name]
        bank = load_bank(data, "train")
        shards = [measured_shard(bank, seed, LAGS[:1], detector) for seed in range(SHARDS)]
        validation = load_bank(data, "validation")
        sequences = measured_shard(validation, SHARDS, LAGS, detector)
        self.prepare(torch.cat(shards)[:, 0].to(device), sequences.to(device), fine_tune)

    def prepare(self, stills: ErrorSamples, sequences: ErrorSamples, fine_tune: bool) -> None:
        self.stills, self.sequences = torch.cat([stills, _mirrored(stills)]), sequences
        self.model = starting_network(self.network_class, fine_tune).to(stills.device)
        self.model.follows_trunk.fill_(1)
        self.network = self.trained = self.model

    def losses(self, done: float) -> dict[str, Tensor]:
        batch = self.stills[torch.randint(len(self.stills), (256,))]
        errors = self.model(batch[..., :3] + 0.01 * torch.randn_like(batch[..., :3]), batch[..., 7])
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
            _standardised(self.model(each[..., :3], each[..., 7]), each).clamp(-4, 4).flatten(-2)
            for each in (self.stills, self.sequences)
        )
        covariance = stills.T.cov() + 1e-3 * torch.eye(stills.shape[1], device=stills.device)
        self.model.mixing = torch.linalg.cholesky(covariance).contiguous()
        self.model.persistence = sequences.transpose(0, 1).flatten(1).corrcoef()[0, 1:].clone()


class HeavyDetectorErrorsRecipe(DetectorErrorsRecipe):
    detector_name, network_class = "blazepose_heavy", HeavyDetectorErrors


def measured_shard(
    bank: MotionBank,
    seed: int,
    frames: tuple[int, ...],
    detector: Detector = FULL,
    also: Sequence[Detector] = (),
) -> ErrorSamples:
    """Scenes that the detector found a person in, at each of `frames`. Kept in the cache.

    The detectors in `also` are measured on the same renders, for later calls.
    """

    def path(each: Detector) -> Path:
        key = f"{each.name}-{RENDER_VERSION}-{bank.lengths.sum()}-{seed}-{len(frames)}"
        return cache_folder() / "renders" / f"{key}.npy"

    if not path(detector).exists():
        torch.manual_seed(seed)
        rng, detectors = np.random.default_rng(seed), [detector, *also]
        motions = bank.sample(SCENES_PER_SHARD, max(frames) + 2)
        scenes = [
            [_measure(shot, detectors) for shot in random_scene(motions, index, frames, rng)]
            for index in range(SCENES_PER_SHARD)
        ]
        path(detector).parent.mkdir(parents=True, exist_ok=True)
        measured = np.moveaxis(np.array(scenes, np.float32), 2, 0)
        for each, samples in zip(detectors, measured, strict=True):
            with atomic_write(path(each)) as temporary:
                np.save(temporary, samples[np.isfinite(samples).all((1, 2, 3))])
    return torch.from_numpy(np.load(path(detector)))


def _measure(shot: Shot, detectors: Sequence[Detector]) -> Float[np.ndarray, "detectors 23 8"]:
    pixels, viewed = shot.camera.project(shot.keypoints), shot.camera.to_camera(shot.keypoints)
    hips = pixels[HIPS].mean(0)
    spine = pixels[SHOULDERS].mean(0) - hips
    radius = 1.15 * np.linalg.norm(pixels - hips, axis=-1).max()
    region = region_around(hips, hips + spine * radius / np.hypot(*spine))
    # As in a video, the crop is one that the network chose, unless tracking would reject it.
    chosen = FULL.find_landmarks(shot.image, region)
    if chosen.presence >= MIN_PRESENCE and chosen.region.difference(region) < MAX_CROP_ERROR:
        region = chosen.region
    metres = viewed[:, 2:] / shot.camera.focal_px
    viewed -= viewed[HIPS].mean(0)
    measured = []
    for detector in detectors:
        found = detector.find_landmarks(shot.image, region)
        errors = np.c_[(found.pixels - pixels) * metres, found.estimate_3d[:, 2] - viewed[:, 2]]
        samples = np.c_[viewed, errors, found.confidence, shot.blur]
        measured.append(samples if found.presence >= MIN_PRESENCE else samples * np.nan)
    return np.stack(measured)


def _mirrored(samples: ErrorSamples) -> ErrorSamples:
    signs = samples.new_tensor([-1, 1, 1, -1, 1, 1, 1, 1])
    return samples[..., mirror_order(KEYPOINT_NAMES), :] * signs


def _standardised(errors: KeypointErrors, samples: ErrorSamples) -> Float[Tensor, "*batch 23 3"]:
    """In the crop's frame."""
    return (samples[..., 3:6] - errors.bias) @ errors.view_from_crop / errors.sigma
