"""Training MEVA: first the VAE on motion alone, then all else on filmed motion."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import roma
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from ..body.kinematics import rotate
from ..body.proportions import stretched_joints
from ..body.shape import Shape, rest_joints
from ..core.resampling import RATE
from ..models.detector_errors import DetectorErrors
from ..models.keypoint_residuals import Bones
from ..models.meva import Clues, Estimation, Meva, Reading, as_bones
from ..models.motion_vae import COMPONENTS, NOISE, POSES, WINDOW, Motion, MotionVae, channels
from ..models.motionet import MotioNet, Prediction
from ..models.store import load_network
from ..models.virtual_camera import Sighting, aim, followed_ray
from .loop import Recipe
from .mocap import load_clips
from .motion_bank import MotionBank
from .motionet import FEET, JOINT_WEIGHTS, filmed_batch, frame_mean, soft_length
from .sampling import chance
from .stances import restanced

VAE_SHARE = 0.2
VAE_BATCH, BATCH = 256, 16
FRAMES_PER_VAE_WINDOW = 10  # the VAE's windows are drawn once: one for so many frames of data
ROOT_TURN = 0.15  # radians about each axis
# Filming a batch and reading it with MotioNet costs as much as a step, so batches are used again.
KEPT_BATCHES, FRESH_SHARE = 60, 0.4
_FILMED_FRAMES = 92  # MotioNet reads multiples of four


class Example(NamedTuple):
    clues: Clues
    truth: Bones
    joints: Float[Tensor, "B 90 22 3"]  # from the pelvis
    contacts: Float[Tensor, "B 90 8"]
    weights: Float[Tensor, "B 90"]


class MevaRecipe(Recipe):
    steps = 3600
    learning_rate = 2e-3
    stages = (VAE_SHARE,)

    def __init__(self, data: Path, device: torch.device) -> None:
        self.device = device
        clips = load_clips(data, "train")
        self.bank = MotionBank(clips + restanced(clips))
        self.validation = MotionBank(load_clips(data, "validation"))
        self.detector, self.motionet = load_network(DetectorErrors), load_network(MotioNet, device)
        self.network = self.trained = self.meva = Meva()
        self.components = start_linear(self.meva.vae, self.bank).to(device)
        self.meva.to(device)
        self.examples: deque[Example] = deque(maxlen=KEPT_BATCHES)

    def losses(self, done: float) -> dict[str, Tensor]:
        if done < VAE_SHARE:
            return vae_losses(
                self.meva.vae, self.components[torch.randint(len(self.components), (VAE_BATCH,))]
            )
        self.meva.vae.requires_grad_(False)
        if len(self.examples) < KEPT_BATCHES or chance(FRESH_SHARE):
            self.examples.append(self._example(self.bank, BATCH))
            example = self.examples[-1]
        else:
            example = self.examples[int(torch.randint(KEPT_BATCHES, ()))]
        return estimation_losses(self.meva(example.clues), example)

    def validate(self) -> dict[str, float]:
        example = self._example(self.validation, 96)
        reading, first, found = example.clues.reading, example.clues.first, self.meva(example.clues)
        figures = {}
        for name, bones in (("motionet", first), ("coarse", found.coarse), ("fine", found.fine)):
            error = bones.joints(reading.rest_joints) - example.joints
            world = error + (bones.path - example.truth.path)[:, :, None]
            figures[f"{name}_mm"] = 1000 * error.norm(dim=-1)
            figures[f"{name}_accel"] = RATE**2 * error.diff(n=2, dim=1).norm(dim=-1)
            figures[f"{name}_world_accel"] = RATE**2 * world.diff(n=2, dim=1).norm(dim=-1)
        motion = Motion(*(part.to(self.device) for part in _motions(self.validation, 96)))
        rest = reading.rest_joints
        true, made = (as_bones(each, rest).joints(rest) for each in (motion, self.meva.vae(motion)))
        means = {name: frame_mean(value, example.weights).item() for name, value in figures.items()}
        return means | {"vae_mm": 1000 * (made - true).norm(dim=-1).mean().item()}

    @torch.no_grad()
    def _example(self, bank: MotionBank, count: int) -> Example:
        batch = filmed_batch(bank, self.detector, count, _FILMED_FRAMES, self.device)
        found = self.motionet(batch.features.clamp(-10, 10))
        view = aim(followed_ray(batch.sighting))
        # Past the end of a short clip, the last frame is held.
        last = batch.weights.sum(1, keepdim=True).long().clamp_min(1) - 1
        held = (torch.arange(count)[:, None], torch.arange(WINDOW).minimum(last.cpu()))
        rest = stretched_joints(rest_joints(Shape()), found.log_scales[:, None])
        reading = Reading(
            Motion(*(part[held] for part in _in_camera(found, view))),
            rest,
            rotate(view, found.up)[held],
            found.contact_logits[held],
            found.log_errors[held].clamp(-5.3, 0),
        )
        truth = Motion(*(part[held] for part in _in_camera(batch.truth, view)))
        rays, confidence, depths = (part[:, :WINDOW] for part in batch.sighting[:3])
        return Example(
            Clues.of(Sighting(rays, confidence, depths, batch.sighting.kind), reading),
            as_bones(truth, rest),
            (batch.joints @ view.mT)[held],
            batch.truth.contact_logits[held],
            batch.weights[:, :WINDOW],
        )


@torch.no_grad()
def start_linear(vae: MotionVae, bank: MotionBank) -> Float[Tensor, "N components"]:
    """Measures the VAE's principal components on drawn windows, and returns those windows'."""
    values = channels(_motions(bank, 4 * VAE_BATCH)).flatten(0, 1)
    vae.mean.copy_(values.mean(0))
    vae.poses.copy_(_principal(values - vae.mean, POSES)[1])
    rounds = 1 + int(bank.lengths.sum()) // (FRAMES_PER_VAE_WINDOW * VAE_BATCH)
    amplitudes = torch.cat([vae.amplitudes(_motions(bank, VAE_BATCH)) for _ in range(rounds)])
    spreads, patterns = _principal(amplitudes, COMPONENTS)
    vae.spreads.copy_(spreads.clamp_min(NOISE / 10))
    vae.patterns.copy_(patterns)
    return amplitudes @ patterns


def vae_losses(vae: MotionVae, components: Float[Tensor, "B components"]) -> dict[str, Tensor]:
    """The evidence lower bound, for each component."""
    mean, log_spread = vae.encode(components)
    decoded = vae.decode(mean + log_spread.exp() * torch.randn_like(mean))
    divergence = (mean.square() + (2 * log_spread).exp() - 1) / 2 - log_spread
    return {
        "reconstruction": ((decoded - components) / NOISE).square().mean() / 2,
        "divergence": divergence.sum(1).mean() / COMPONENTS,
    }


def estimation_losses(found: Estimation, example: Example) -> dict[str, Tensor]:
    rest, truth = example.clues.reading.rest_joints, example.truth
    importance = JOINT_WEIGHTS.to(rest.device)
    error = found.fine.joints(rest) - example.joints
    steps = error.diff(dim=1)
    root_steps = (found.fine.path - truth.path).diff(dim=1)[:, :, None]
    world_steps = steps + root_steps
    turn_error = (found.fine.turns - truth.turns).flatten(-2)
    contact = functional.binary_cross_entropy_with_logits(
        found.contact_logits, example.contacts, reduction="none"
    )
    per_frame = {
        "coarse": 3 * soft_length(found.coarse.joints(rest) - example.joints) * importance,
        "joints": 8 * soft_length(error) * importance,
        "joint_velocity": 30 * soft_length(steps, 1e-3) * importance,
        "joint_accel": 200 * soft_length(steps.diff(dim=1), 5e-4),
        "world_accel": 100 * soft_length(world_steps.diff(dim=1), 5e-4),
        "rotations": 0.5 * soft_length(turn_error, 0.02),
        "rotation_velocity": 3 * soft_length(turn_error.diff(dim=1), 0.005),
        "velocity": 12 * soft_length(root_steps, 1e-3),
        "skating": 6 * soft_length(world_steps[:, :, FEET], 1e-3) * example.contacts[:, 1:, :2],
        "contacts": 0.5 * contact,
    }
    return {name: frame_mean(loss, example.weights) for name, loss in per_frame.items()}


def _motions(bank: MotionBank, count: int) -> Motion:
    """Retimed and mirrored by the bank, and turned at random from where the VAE expects them."""
    drawn = bank.sample(count, WINDOW)
    motion = Motion(drawn.rotations, RATE * torch.gradient(drawn.root, dim=1)[0])
    return motion.turned(
        roma.rotvec_to_rotmat(ROOT_TURN * torch.randn(count, 3)) @ motion.facing.mT
    )


def _in_camera(prediction: Prediction, view: Float[Tensor, "B T 3 3"]) -> Motion:
    rotations = prediction.rotations.clone()
    rotations[:, :, 0] = view @ rotations[:, :, 0]
    return Motion(rotations, rotate(view, prediction.velocity))


def _principal(
    rows: Float[Tensor, "N D"], count: int
) -> tuple[Float[Tensor, " count"], Float[Tensor, "D count"]]:
    """The spreads along the first principal axes, and those axes."""
    variances, axes = torch.linalg.eigh((rows.T @ rows).double() / len(rows))
    return variances.flip(0)[:count].clamp_min(0).sqrt().float(), axes.flip(1)[:, :count].float()
