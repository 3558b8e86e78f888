"""Training HuMoR's transitions, and then its mixture over first states."""

from pathlib import Path
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from ..models.humor import Gaussian, Humor
from ..models.motion_state import Pose, advance, canonical_change, canonical_state, heading
from .loop import Recipe
from .mocap import Clip, Split, load_clips
from .motion_bank import MotionBank
from .sampling import chance
from .stances import restanced

BATCH = 160
TRANSITIONS = 5
# A fit holds the canonical frame still while it turns the body a little.
HEADING_JITTER = 0.1
# How much of a rollout's error in velocity and in place the next step is asked to make up.
VELOCITY_RETURN, PLACE_RETURN = 0.4, 0.08
PUSH = 0.025  # metres or radians
MIXTURE_BATCHES = 15
TAIL = 5  # degrees of freedom of the decoder's Student's t: markers glitch


class Transitions(NamedTuple):
    state: Float[Tensor, "N 258"]
    change: Float[Tensor, "N 129"]
    contacts: Float[Tensor, "N 8"]


class HumorRecipe(Recipe):
    steps = 3600
    learning_rate = 2e-3

    def __init__(self, data: Path, device: torch.device) -> None:
        self.device = device
        clips = _level_clips(data, "train")
        self.bank = MotionBank(clips + restanced(clips[::5]))
        self.validation = MotionBank(_level_clips(data, "validation"))
        self.network = self.trained = self.humor = Humor().to(device)
        state, change, _ = self._transitions(self.bank, 3000, 0)
        self.humor.state_mean = state.mean(0)
        # The floors keep coordinates that hardly vary, such as a knee's twist, from ruling.
        self.humor.state_scale = state.std(0).maximum(
            state.new_tensor([0.05, 0.004]).repeat_interleave(change.shape[1])
        )
        self.humor.change_scale = (1.25 * change.abs().mean(0)).clamp_min(0.001)

    def losses(self, done: float) -> dict[str, Tensor]:
        own_share = 0.6 * min(max((done - 0.1) / 0.2, 0), 1)
        losses = self._evidence(self._transitions(self.bank, BATCH, own_share))
        return losses | {"kl": min(0.2 + done / 0.25, 1) * losses["kl"]}

    def validate(self) -> dict[str, float]:
        batch = self._transitions(self.validation, 600, 0)
        outlook = self.humor(batch.state)
        expected = self.humor.decode(outlook, outlook.prior.mean)
        scale = self.humor.change_scale
        figures = self._evidence(batch) | {
            "unexplained": ((batch.change - expected) / scale).abs().sum()
            / (batch.change / scale).abs().sum(),
            "contact": ((outlook.contact_logits > 0) == (batch.contacts > 0.5))[:, :4].float(),
        }
        return {name: value.mean().item() for name, value in figures.items()}

    def finish(self) -> None:
        states = [
            self._transitions(self.bank, 2000, 0).state[:2000] for _ in range(MIXTURE_BATCHES)
        ]
        self.humor.first_states.fit(self.humor.standardised(torch.cat(states)), 0.02)

    def _evidence(self, batch: Transitions) -> dict[str, Tensor]:
        """The lower bound's two parts, for each coordinate, and the contacts' loss."""
        outlook = self.humor(batch.state)
        posterior = self.humor.encode(outlook, batch.change)
        made = self.humor.decode(outlook, posterior.sample(torch.randn_like(posterior.mean)))
        error = ((made - batch.change) / outlook.noise).square()
        size = (outlook.noise / self.humor.change_scale).log()
        contacts = functional.binary_cross_entropy_with_logits(
            outlook.contact_logits, batch.contacts
        )
        return {
            "change": ((TAIL + 1) / 2 * torch.log1p(error / TAIL) + size).mean(),
            "kl": divergence(posterior, outlook.prior).sum() / error.numel(),
            "contacts": contacts,
        }

    @torch.no_grad()
    def _transitions(self, bank: MotionBank, count: int, own_share: float) -> Transitions:
        """Scheduled sampling: a share of the windows go on from the network's own frames."""
        # No slow motion: a rollout that drifted into it would never leave.
        motions = bank.sample(count, TRANSITIONS + 2, slow_share=0)
        rest = motions.rest_joints.to(self.device)
        pose = Pose.from_rotations(motions.root.to(self.device), motions.rotations.to(self.device))
        true = pose.coordinates(rest).unbind(1)
        own = chance(own_share, count, 1, 1).to(self.device)
        # Pushed a little off their course, so that the network learns the way back.
        push = own * PUSH * torch.randn_like(true[0]) * torch.rand_like(true[0][:, :1, :1])
        starts = torch.stack([true[0] + push * (1 + 0.1 * torch.randn_like(push)), true[1] + push])
        before, now = Pose.from_coordinates(starts).coordinates(rest[:, 0])
        states, changes = [], []
        for frame in range(1, TRANSITIONS + 1):
            facing = heading(now) + HEADING_JITTER * torch.randn(count, device=self.device)
            error, last_error = true[frame] - now, true[frame - 1] - before
            correction = VELOCITY_RETURN * (error - last_error) + PLACE_RETURN * error
            target = true[frame + 1] + correction
            states.append(canonical_state(before, now, facing))
            changes.append(canonical_change(true[frame - 1], true[frame], target, facing))
            after = true[frame + 1]
            if own_share and frame < TRANSITIONS:
                outlook = self.humor(states[-1])
                made = self.humor.decode(outlook, self.humor.encode(outlook, changes[-1]).mean)
                after = torch.where(own, advance(before, now, made, facing, rest[:, 0]), after)
            before, now = now, after
        contacts = motions.contacts[:, 1:-1].transpose(0, 1).flatten(0, 1).to(self.device)
        return Transitions(torch.cat(states), torch.cat(changes), contacts)


def divergence(first: Gaussian, second: Gaussian) -> Float[Tensor, "*batch N"]:
    """Kullback and Leibler's, of the first from the second."""
    ratio = first.spread / second.spread
    return (((first.mean - second.mean) / second.spread).square() + ratio**2 - 1) / 2 - ratio.log()


def _level_clips(data: Path, split: Split) -> list[Clip]:
    clips = load_clips(data, split)
    return [clip for clip in clips if clip.on_level_floor] or clips
