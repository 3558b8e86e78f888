"""Training HuMoR's transitions, and then its mixture over first states."""

from pathlib import Path
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ..models.humor import Gaussian, Humor
from ..models.motion_state import Pose, advance, canonical_change, canonical_state, heading
from ..models.store import starting_network
from .loop import Recipe
from .mocap import MocapClip, Split, load_clips
from .motion_bank import MotionBank
from .sampling import bernoulli
from .stances import with_varied_stances

BATCH = 160
TRANSITIONS = 5
# A fit holds the canonical frame still while it rotates the body a little.
HEADING_JITTER = 0.1
# The fractions of a rollout's errors in velocity and position that the next step must correct.
VELOCITY_GAIN, POSITION_GAIN = 0.4, 0.08
PERTURBATION_SIGMA = 0.025  # metres or radians
MIXTURE_BATCHES = 15
STUDENT_T_DEGREES = 5  # degrees of freedom of the decoder's Student's t: markers glitch


class Transitions(NamedTuple):
    state: Float[Tensor, "N 258"]
    change: Float[Tensor, "N 129"]
    contacts: Float[Tensor, "N 8"]


class HumorRecipe(Recipe):
    steps = 3600

    def __init__(self, data: Path, device: torch.device, fine_tune: bool = False) -> None:
        self.device = device
        clips = _level_clips(data, "train")
        self.bank = MotionBank(clips + with_varied_stances(clips[::5]))
        self.validation = MotionBank(_level_clips(data, "validation"))
        self.network = self.trained = self.humor = starting_network(Humor, fine_tune).to(device)
        if not fine_tune:
            self._measure_scales()

    def _measure_scales(self) -> None:
        state, change, _ = self._transitions(self.bank, 3000, 0)
        self.humor.state_mean = state.mean(0)
        # The floors keep coordinates that hardly vary, such as a knee's twist, from dominating.
        floors = state.new_tensor([0.05, 0.004]).repeat_interleave(change.shape[1])
        self.humor.state_scale = state.std(0).maximum(floors)
        self.humor.change_scale = (1.25 * change.abs().mean(0)).clamp_min(0.001)

    def losses(self, done: float) -> dict[str, Tensor]:
        rollout_fraction = 0.6 * min(max((done - 0.1) / 0.2, 0), 1)
        losses = self._elbo_losses(self._transitions(self.bank, BATCH, rollout_fraction))
        return losses | {"kl": min(0.2 + done / 0.25, 1) * losses["kl"]}

    def validate(self) -> dict[str, float]:
        batch = self._transitions(self.validation, 600, 0)
        params = self.humor(batch.state)
        expected = self.humor.decode(params, params.prior.mean)
        scale = self.humor.change_scale
        metrics = self._elbo_losses(batch) | {
            "unexplained": ((batch.change - expected) / scale).abs().sum()
            / (batch.change / scale).abs().sum(),
            "contact": ((params.contact_logits > 0) == (batch.contacts > 0.5))[:, :4].float(),
        }
        return {name: value.mean().item() for name, value in metrics.items()}

    def finish(self) -> None:
        batches = (self._transitions(self.bank, 2000, 0) for _ in range(MIXTURE_BATCHES))
        states = [batch.state[:2000] for batch in batches]
        self.humor.first_states.fit(self.humor.standardised(torch.cat(states)), 0.02)

    def _elbo_losses(self, batch: Transitions) -> dict[str, Tensor]:
        """The lower bound's two parts, for each coordinate, and the contacts' loss."""
        params = self.humor(batch.state)
        posterior = self.humor.encode(params, batch.change)
        decoded = self.humor.decode(params, posterior.sample(torch.randn_like(posterior.mean)))
        error = ((decoded - batch.change) / params.noise).square()
        log_sigma = (params.noise / self.humor.change_scale).log()
        student_t = (STUDENT_T_DEGREES + 1) / 2 * torch.log1p(error / STUDENT_T_DEGREES)
        return {
            "change": (student_t + log_sigma).mean(),
            "kl": kl_divergence(posterior, params.prior).sum() / error.numel(),
            "contacts": binary_cross_entropy_with_logits(params.contact_logits, batch.contacts),
        }

    @torch.no_grad()
    def _transitions(self, bank: MotionBank, count: int, rollout_fraction: float) -> Transitions:
        """Scheduled sampling: a fraction of the windows continue from the network's own frames."""
        # No slow motion: a rollout that drifted into it would never leave.
        motions = bank.sample(count, TRANSITIONS + 2, slow_fraction=0)
        rest = motions.rest_joints.to(self.device)
        pose = Pose.from_rotations(motions.root.to(self.device), motions.rotations.to(self.device))
        true = pose.coordinates(rest).unbind(1)
        rollout = bernoulli(rollout_fraction, count, 1, 1).to(self.device)
        # Perturbed, so that the network learns to return to the true trajectory.
        noise = rollout * PERTURBATION_SIGMA * torch.randn_like(true[0])
        noise = noise * torch.rand_like(true[0][:, :1, :1])
        starts = true[0] + noise * (1 + 0.1 * torch.randn_like(noise)), true[1] + noise
        before, now = Pose.from_coordinates(torch.stack(starts)).coordinates(rest[:, 0])
        states, changes = [], []
        for frame in range(1, TRANSITIONS + 1):
            yaw = heading(now) + HEADING_JITTER * torch.randn(count, device=self.device)
            error, last_error = true[frame] - now, true[frame - 1] - before
            correction = VELOCITY_GAIN * (error - last_error) + POSITION_GAIN * error
            target = true[frame + 1] + correction
            states.append(canonical_state(before, now, yaw))
            changes.append(canonical_change(true[frame - 1], true[frame], target, yaw))
            after = true[frame + 1]
            if rollout_fraction and frame < TRANSITIONS:
                params = self.humor(states[-1])
                decoded = self.humor.decode(params, self.humor.encode(params, changes[-1]).mean)
                after = torch.where(rollout, advance(before, now, decoded, yaw, rest[:, 0]), after)
            before, now = now, after
        contacts = motions.contacts[:, 1:-1].transpose(0, 1).flatten(0, 1).to(self.device)
        return Transitions(torch.cat(states), torch.cat(changes), contacts)


def kl_divergence(first: Gaussian, second: Gaussian) -> Float[Tensor, "*batch N"]:
    """KL(first || second), for each coordinate."""
    ratio = first.sigma / second.sigma
    return (((first.mean - second.mean) / second.sigma).square() + ratio**2 - 1) / 2 - ratio.log()


def _level_clips(data: Path, split: Split) -> list[MocapClip]:
    clips = load_clips(data, split)
    return [clip for clip in clips if clip.on_level_floor] or clips
