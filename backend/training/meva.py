"""Training MEVA: first the VAE on motion alone, then all else on synthetic keypoints."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import roma
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.proportions import stretched_joints
from ..body.shape import Shape, rest_joints
from ..core.resampling import RATE
from ..core.rotations import rotate
from ..models.keypoint_residuals import BoneWindow
from ..models.meva import FrameEstimates, Meva, MevaInput, MevaOutput, to_bone_window
from ..models.motion_vae import COMPONENTS, DECODER_SIGMA, WINDOW, MotionVae, MotionWindow, channels
from ..models.motionet import MotioNet, Prediction
from ..models.store import load_network, starting_network
from ..models.virtual_camera import KeypointWindow, centre_ray, look_along
from .banks import load_bank
from .loop import Recipe
from .motion_bank import MotionBank
from .motionet import (
    FEET,
    HARD_FRACTION,
    JOINT_WEIGHTS,
    contact_loss,
    frame_mean,
    random_error_model,
    smooth_norm,
    synthetic_batch,
)
from .sampling import bernoulli

VAE_FRACTION = 0.2
VAE_BATCH, BATCH = 256, 16
FRAMES_PER_VAE_WINDOW = 10  # the VAE's windows are drawn once: one for so many frames of data
ROOT_ROTATION_SIGMA = 0.15  # radians about each axis
# Projecting a batch and running MotioNet on it costs as much as a step, so batches are reused.
CACHED_BATCHES, FRESH_PROBABILITY = 60, 0.4
_PROJECTED_FRAMES = 92  # MotioNet reads multiples of four


class Example(NamedTuple):
    inputs: MevaInput
    truth: BoneWindow
    joints: Float[Tensor, "B 90 22 3"]  # from the pelvis
    contacts: Float[Tensor, "B 90 8"]
    weights: Float[Tensor, "B 90"]


class MevaRecipe(Recipe):
    steps = 3600
    stages = (VAE_FRACTION,)

    def __init__(self, data: Path, device: torch.device, fine_tune: bool = False) -> None:
        self.device = device
        self.bank, self.validation = load_bank(data, "train"), load_bank(data, "validation")
        self.motionet = load_network(MotioNet, device)
        self.network = self.trained = self.meva = starting_network(Meva, fine_tune)
        if fine_tune:
            self.learning_rate = 7e-4
            self.stages = ()  # the VAE stays, since all else is trained on its latent space
        else:
            self.components = fit_pca(self.meva.vae, self.bank).to(device)
        self.meva.to(device)
        self.examples: deque[Example] = deque(maxlen=CACHED_BATCHES)

    def losses(self, done: float) -> dict[str, Tensor]:
        if self.stages and done < VAE_FRACTION:
            chosen = torch.randint(len(self.components), (VAE_BATCH,))
            return vae_losses(self.meva.vae, self.components[chosen])
        self.meva.vae.requires_grad_(False)
        if len(self.examples) < CACHED_BATCHES or bernoulli(FRESH_PROBABILITY):
            self.examples.append(self._example(self.bank, BATCH))
            example = self.examples[-1]
        else:
            example = self.examples[int(torch.randint(CACHED_BATCHES, ()))]
        return estimation_losses(self.meva(example.inputs), example)

    def validate(self) -> dict[str, float]:
        example = self._example(self.validation, 96)
        coarse, fine, _ = self.meva(example.inputs)
        rest, metrics = example.inputs.estimates.rest_joints, {}
        stages = {"motionet": example.inputs.initial, "coarse": coarse, "fine": fine}
        for name, bones in stages.items():
            error = bones.joints(rest) - example.joints
            world = error + (bones.trajectory - example.truth.trajectory)[:, :, None]
            metrics[f"{name}_mm"] = 1000 * error.norm(dim=-1)
            metrics[f"{name}_accel"] = RATE**2 * error.diff(n=2, dim=1).norm(dim=-1)
            metrics[f"{name}_world_accel"] = RATE**2 * world.diff(n=2, dim=1).norm(dim=-1)
        motion = MotionWindow(*(part.to(self.device) for part in _motions(self.validation, 96)))
        true = to_bone_window(motion, rest).joints(rest)
        decoded = to_bone_window(self.meva.vae(motion), rest).joints(rest)
        means = {name: frame_mean(value, example.weights).item() for name, value in metrics.items()}
        return means | {"vae_mm": 1000 * (decoded - true).norm(dim=-1).mean().item()}

    @torch.no_grad()
    def _example(self, bank: MotionBank, count: int) -> Example:
        batch = synthetic_batch(
            bank, random_error_model(), count, _PROJECTED_FRAMES, self.device, HARD_FRACTION
        )
        output = self.motionet(batch.features, batch.detector)
        view = look_along(centre_ray(batch.keypoints))
        # Past the end of a short clip, the last frame is held.
        last = batch.weights.sum(1, keepdim=True).long().clamp_min(1) - 1
        held = (torch.arange(count)[:, None], torch.arange(WINDOW).minimum(last.cpu()))
        rest = stretched_joints(rest_joints(Shape()), output.log_scales[:, None])
        estimates = FrameEstimates(
            MotionWindow(*(part[held] for part in _in_camera(output, view))),
            rest,
            rotate(view, output.up)[held],
            output.contact_logits[held],
            output.log_errors[held].clamp(-5.3, 0),
        )
        truth = MotionWindow(*(part[held] for part in _in_camera(batch.truth, view)))
        rays, confidence, depths = (part[:, :WINDOW] for part in batch.keypoints[:3])
        keypoints = KeypointWindow(rays, confidence, depths, batch.keypoints.depth_source)
        return Example(
            MevaInput.of(keypoints, estimates),
            to_bone_window(truth, rest),
            (batch.joints @ view.mT)[held],
            batch.truth.contact_logits[held],
            batch.weights[:, :WINDOW],
        )


@torch.no_grad()
def fit_pca(vae: MotionVae, bank: MotionBank) -> Float[Tensor, "N components"]:
    """Fit the VAE's linear code to sampled windows. Returns those windows' components."""
    values = channels(_motions(bank, 4 * VAE_BATCH)).flatten(0, 1)
    vae.mean.copy_(values.mean(0))
    vae.poses.copy_(_principal_axes(values - vae.mean, vae.poses.shape[1])[1])
    batches = 1 + int(bank.lengths.sum()) // (FRAMES_PER_VAE_WINDOW * VAE_BATCH)
    amplitudes = torch.cat([vae.amplitudes(_motions(bank, VAE_BATCH)) for _ in range(batches)])
    sigmas, patterns = _principal_axes(amplitudes, COMPONENTS)
    vae.spreads.copy_(sigmas.clamp_min(DECODER_SIGMA / 10))
    vae.patterns.copy_(patterns)
    return amplitudes @ patterns


def vae_losses(vae: MotionVae, components: Float[Tensor, "B components"]) -> dict[str, Tensor]:
    """The evidence lower bound, for each component."""
    mean, log_sigma = vae.encode(components)
    decoded = vae.decode(mean + log_sigma.exp() * torch.randn_like(mean))
    divergence = (mean.square() + (2 * log_sigma).exp() - 1) / 2 - log_sigma
    return {
        "reconstruction": ((decoded - components) / DECODER_SIGMA).square().mean() / 2,
        "divergence": divergence.sum(1).mean() / COMPONENTS,
    }


def estimation_losses(output: MevaOutput, example: Example) -> dict[str, Tensor]:
    rest, truth = example.inputs.estimates.rest_joints, example.truth
    importance = JOINT_WEIGHTS.to(rest.device)
    error = output.fine.joints(rest) - example.joints
    steps = error.diff(dim=1)
    root_steps = (output.fine.trajectory - truth.trajectory).diff(dim=1)[:, :, None]
    world_steps = steps + root_steps
    rotation_error = (output.fine.rotations - truth.rotations).flatten(-2)
    per_frame = {
        "coarse": 3 * smooth_norm(output.coarse.joints(rest) - example.joints) * importance,
        "joints": 8 * smooth_norm(error) * importance,
        "joint_velocity": 30 * smooth_norm(steps, 1e-3) * importance,
        "joint_accel": 200 * smooth_norm(steps.diff(dim=1), 5e-4),
        "world_accel": 100 * smooth_norm(world_steps.diff(dim=1), 5e-4),
        "rotations": 0.5 * smooth_norm(rotation_error, 0.02),
        "rotation_velocity": 3 * smooth_norm(rotation_error.diff(dim=1), 0.005),
        "velocity": 12 * smooth_norm(root_steps, 1e-3),
        "skating": 6 * smooth_norm(world_steps[:, :, FEET], 1e-3) * example.contacts[:, 1:, :2],
        "contacts": 0.5 * contact_loss(output.contact_logits, example.contacts),
    }
    return {name: frame_mean(loss, example.weights) for name, loss in per_frame.items()}


def _motions(bank: MotionBank, count: int) -> MotionWindow:
    """Retimed and mirrored by the bank, and rotated at random from the VAE's canonical frame."""
    batch = bank.sample(count, WINDOW)
    motion = MotionWindow(batch.rotations, RATE * torch.gradient(batch.root, dim=1)[0])
    jitter = roma.rotvec_to_rotmat(ROOT_ROTATION_SIGMA * torch.randn(count, 3))
    return motion.rotated(jitter @ motion.reference.mT)


def _in_camera(prediction: Prediction, view: Float[Tensor, "B T 3 3"]) -> MotionWindow:
    rotations = prediction.rotations.clone()
    rotations[:, :, 0] = view @ rotations[:, :, 0]
    return MotionWindow(rotations, rotate(view, prediction.velocity))


def _principal_axes(
    rows: Float[Tensor, "N D"], count: int
) -> tuple[Float[Tensor, " count"], Float[Tensor, "D count"]]:
    """The sigmas along the first principal axes, and those axes."""
    variances, axes = torch.linalg.eigh((rows.T @ rows).double() / len(rows))
    return variances.flip(0)[:count].clamp_min(0).sqrt().float(), axes.flip(1)[:, :count].float()
