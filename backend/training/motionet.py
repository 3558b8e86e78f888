"""Training MotioNet on synthetic keypoints of mocap."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional

from ..body.kinematics import forward_kinematics
from ..body.proportions import stretched_joints
from ..body.shape import Shape, rest_joints
from ..body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES
from ..core.resampling import RATE
from ..core.rotations import rotate
from ..models.detector_errors import DetectorErrors
from ..models.motionet import WINDOW, MotioNet, Prediction, VelocityCritic
from ..models.store import load_network, starting_network
from ..models.virtual_camera import DepthSource, KeypointWindow, look_along, virtual_camera_features
from .loop import Recipe, low_precision
from .mocap import load_clips
from .motion_bank import MotionBank
from .sampling import bernoulli, uniform
from .stances import with_varied_stances
from .synthetic_keypoints import random_cameras, simulate_detections

BATCH = 64
CRITIC_BATCH = 8
SOURCE_PROBABILITIES = dict(zip(DepthSource, (0.22, 0.6, 0.18), strict=True))
LOG_FOCAL_SIGMA = 0.2  # the error of an assumed focal length
FEET = [JOINT["left_foot"], JOINT["right_foot"]]
_LIMBS = ("hip", "knee", "ankle", "foot", "shoulder", "elbow", "wrist")
JOINT_WEIGHTS = torch.tensor([1 if n.endswith(_LIMBS) else 0.4 for n in JOINT_NAMES[:BODY_JOINTS]])
contact_loss = partial(functional.binary_cross_entropy_with_logits, reduction="none")


class Batch(NamedTuple):
    keypoints: KeypointWindow
    features: Float[Tensor, "B T F"]
    truth: Prediction  # with contacts from 0 to 1 in place of logits
    joints: Float[Tensor, "B T 22 3"]  # from the pelvis, in the virtual camera's frame
    weights: Float[Tensor, "B T"]


class MotioNetRecipe(Recipe):
    steps = 6000
    learning_rate = 2.5e-3

    def __init__(self, data: Path, device: torch.device, fine_tune: bool = False) -> None:
        self.device = device
        clips = load_clips(data, "train")
        self.bank = MotionBank(clips + with_varied_stances(clips))
        self.validation = MotionBank(load_clips(data, "validation"))
        self.error_model = load_network(DetectorErrors)
        self.network, self.critic = starting_network(MotioNet, fine_tune), VelocityCritic()
        self.trained = nn.ModuleList([self.network, self.critic]).to(device)

    def losses(self, done: float) -> dict[str, Tensor]:
        batch = synthetic_batch(self.bank, self.error_model, BATCH, WINDOW, self.device)
        with low_precision(self.device):
            predicted = self.network(batch.features)
        adversarial = self._adversarial_losses(predicted.rotations, batch.truth.rotations)
        return supervised_losses(predicted, batch) | adversarial

    def validate(self) -> dict[str, float]:
        batch = synthetic_batch(self.validation, self.error_model, 192, WINDOW, self.device)
        predicted, truth = self.network(batch.features), batch.truth
        error = _joints(predicted) - batch.joints
        agree = (predicted.contact_logits > 0) == (truth.contact_logits > 0.5)
        metrics = {
            "joint_mm": 1000 * error.norm(dim=-1),
            "accel": RATE**2 * error.diff(n=2, dim=1).norm(dim=-1),
            "up_degrees": (predicted.up - truth.up).norm(dim=-1).rad2deg(),
            "velocity": (predicted.velocity - truth.velocity).norm(dim=-1),
            "foot_contact": agree[..., :4].float(),
        }
        return {name: frame_mean(values, batch.weights).item() for name, values in metrics.items()}

    def _adversarial_losses(
        self, fake: Float[Tensor, "B T 22 3 3"], real: Float[Tensor, "B T 22 3 3"]
    ) -> dict[str, Tensor]:
        fake, real = fake[:CRITIC_BATCH], real[:CRITIC_BATCH]
        frozen = {name: value.detach() for name, value in self.critic.named_parameters()}
        generator = (functional_call(self.critic, frozen, fake) - 1).square().mean()
        critic = (self.critic(real) - 1).square().mean()
        critic = critic + self.critic(fake.detach()).square().mean()
        return {"adversarial": 0.02 * generator, "critic": 0.1 * critic}


@torch.no_grad()
def synthetic_batch(
    bank: MotionBank, error_model: DetectorErrors, count: int, frames: int, device: torch.device
) -> Batch:
    motions = bank.sample(count, frames)
    positions, world_rotations = motions.posed()
    cameras = random_cameras(motions.root)
    depth_source = torch.multinomial(torch.tensor(list(SOURCE_PROBABILITIES.values())), count, True)
    keypoints = simulate_detections(
        positions, world_rotations, motions.rest_joints, cameras, depth_source, error_model
    )
    length = torch.where(bernoulli(0.1, count, 1), uniform(8, frames, count, 1), frames)
    valid = motions.valid & (torch.arange(frames) < length)
    zoom = torch.exp(LOG_FOCAL_SIGMA * torch.randn(count, 1, 1))
    confidence = keypoints.confidence * valid[..., None]
    keypoints = keypoints._replace(rays=keypoints.rays * zoom[..., None], confidence=confidence)
    features, centre = virtual_camera_features(keypoints)
    view_from_world = look_along(centre / zoom).mT @ cameras.camera_from_world[:, None]
    rotations = motions.rotations.clone()
    rotations[:, :, 0] = view_from_world @ rotations[:, :, 0]
    truth = Prediction(
        log_scales=motions.log_scales,
        rotations=rotations,
        up=view_from_world[..., 2],
        velocity=rotate(view_from_world, RATE * torch.gradient(motions.root, dim=1)[0]),
        contact_logits=motions.contacts,
        log_errors=torch.zeros(()),
    )
    joints = (positions - motions.root[:, :, None]) @ view_from_world.mT
    weights = valid * (confidence.amax((1, 2)) > 0)[:, None].float()
    truth = Prediction(*(part.to(device) for part in truth))
    keypoints = KeypointWindow(*(part.to(device) for part in keypoints))
    return Batch(keypoints, features.to(device), truth, joints.to(device), weights.to(device))


def supervised_losses(predicted: Prediction, batch: Batch) -> dict[str, Tensor]:
    truth, weights = batch.truth, batch.weights
    error = _joints(predicted) - batch.joints
    importance = JOINT_WEIGHTS.to(error.device)
    velocity_error = predicted.velocity - truth.velocity
    # A planted foot stands still only if the root's and the leg's errors cancel.
    skating = RATE * error[:, :, FEET].diff(dim=1) + velocity_error[:, 1:, None]
    rotation_error = (predicted.rotations - truth.rotations)[..., :2].flatten(-2)
    sizes = torch.stack([smooth_norm(error[..., :2]) / 1.4, error[..., 2].abs()], -1)
    sizes = sizes.detach() + 0.002
    per_frame = {
        "joints": 10 * smooth_norm(error) * importance,
        "joint_velocity": 15 * smooth_norm(error.diff(dim=1), 1e-3) * importance,
        "joint_accel": 15 * smooth_norm(error.diff(n=2, dim=1), 1e-3) * importance,
        "rotations": 0.7 * smooth_norm(rotation_error, 0.02),
        "up": 1.0 * smooth_norm(predicted.up - truth.up),
        "velocity": 0.4 * smooth_norm(velocity_error, 0.02),
        "skating": 0.2 * smooth_norm(skating, 0.02) * truth.contact_logits[:, 1:, :2],
        "contacts": 1.2 * contact_loss(predicted.contact_logits, truth.contact_logits),
        "errors": 0.05 * (sizes * torch.exp(-predicted.log_errors) + predicted.log_errors),
    }
    losses = {name: frame_mean(loss, weights) for name, loss in per_frame.items()}
    return losses | {"skeleton": (predicted.log_scales - truth.log_scales).abs().mean()}


def _joints(predicted: Prediction) -> Float[Tensor, "B T 22 3"]:
    skeleton = stretched_joints(rest_joints(Shape()), predicted.log_scales[:, None])
    return forward_kinematics(predicted.rotations, torch.zeros_like(predicted.up), skeleton)[0]


def smooth_norm(vectors: Float[Tensor, "*batch N"], epsilon: float = 3e-3) -> Tensor:
    return (vectors.square().sum(-1) + epsilon**2).sqrt()


def frame_mean(values: Float[Tensor, "B N *rest"], weights: Float[Tensor, "B T"]) -> Tensor:
    """`values` may be differences: each then counts if its last frame does."""
    weights = weights[:, -values.shape[1] :]
    return (values.reshape(*weights.shape, -1).mean(-1) * weights).sum() / weights.sum()
