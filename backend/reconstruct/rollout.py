"""Motion sampled from HuMoR frame by frame.

Several candidates run side by side, and those that leave plausible motion give way to the others.
"""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from ..models.humor import LATENT, Humor
from ..models.motion_state import (
    AXES,
    POSITIONS,
    STATE,
    Pose,
    advance,
    canonical_state,
    heading,
    turned,
)
from ..models.store import load_network

CANDIDATES = 32
FRAMES_BETWEEN_CHOICES = 6
TEMPERATURE = 0.8
USUAL_STRANGENESS = 0.7  # a state's squared distance from the mixture, for each of its numbers
LOWEST_JOINT = (0.0, 0.08)  # metres; outside this a body has sunk or floats
ARRIVAL_FRAMES = 15  # over which the pose is led to the goal's


def first_frames(
    rest_joints: Float[Tensor, "52 3"], chance: torch.Generator
) -> Float[Tensor, "2 43 3"]:
    """A state from the mixture, as two frames that stand on the floor."""
    humor = load_network(Humor, rest_joints.device)
    mixture = humor.first_states
    component = torch.multinomial(mixture.log_shares.exp().cpu(), 1, generator=chance)
    noise = 0.6 * torch.randn(1, STATE, generator=chance)
    state = mixture.sample(component.to(rest_joints.device), noise.to(rest_joints.device))
    now, step = (humor.state_mean + humor.state_scale * state).view(2, -1, 3)
    frames = Pose.from_coordinates(torch.stack([now - step, now])).coordinates(rest_joints)
    frames[:, POSITIONS, 2] -= frames[:, POSITIONS, 2].min() - 0.01
    return frames


def roll_out(
    start: Float[Tensor, "2 43 3"],
    frames: int,
    rest_joints: Float[Tensor, "52 3"],
    chance: torch.Generator,
    progress: Callable[[float], None],
    goal: Float[Tensor, "2 43 3"] | None = None,
) -> Float[Tensor, "frames 43 3"]:
    """The frames after `start`. With a goal, they lead towards its two frames, which follow."""
    humor = load_network(Humor, start.device)
    before, now = start[:, None].expand(-1, CANDIDATES, -1, -1)
    history, parents, faults = [], [], start.new_zeros(CANDIDATES)
    for frame in range(frames):
        progress(frame / frames)
        facing = heading(now)
        state = canonical_state(before, now, facing)
        outlook = humor(state)
        noise = TEMPERATURE * torch.randn(CANDIDATES, LATENT, generator=chance).to(start.device)
        change = humor.decode(outlook, outlook.prior.sample(noise))
        faults += _implausibility(humor, state, now)
        if goal is not None:
            push = turned(_steering(before, now, change, goal, frames - frame + 1), -facing)
            change = change + push.flatten(1)
            faults += (push.flatten(1) / humor.change_scale).square().mean(1)
        before, now = now, advance(before, now, change, facing, rest_joints)
        kept = torch.arange(CANDIDATES, device=start.device)
        if (frame + 1) % FRAMES_BETWEEN_CHOICES == 0 or frame == frames - 1:
            shares = (-faults.nan_to_num(1e9)).softmax(0).cpu()
            kept = torch.multinomial(shares, CANDIDATES, True, generator=chance).to(start.device)
            before, now, faults = before[kept], now[kept], torch.zeros_like(faults)
        history.append(now)
        parents.append(kept)
    chosen, path = parents[0].new_zeros(1), []
    for candidates, kept in zip(reversed(history), reversed(parents), strict=True):
        path.append(candidates[chosen])
        chosen = kept[chosen]
    return torch.cat(path[::-1])


def _implausibility(
    humor: Humor, state: Float[Tensor, "K 258"], now: Float[Tensor, "K 43 3"]
) -> Float[Tensor, " K"]:
    """Zero for all usual motion, so that choosing by it does not favour standing still."""
    distance = humor.first_states.squared_distances(humor.standardised(state)).amin(1) / STATE
    lowest = now[:, POSITIONS, 2].amin(1)
    sunk, floating = (LOWEST_JOINT[0] - lowest).relu(), (lowest - LOWEST_JOINT[1]).relu()
    return 3 * (distance - USUAL_STRANGENESS).relu() + 30 * sunk + 3 * floating


def _steering(
    before: Float[Tensor, "K 43 3"],
    now: Float[Tensor, "K 43 3"],
    change: Float[Tensor, "K 129"],
    goal: Float[Tensor, "2 43 3"],
    frames_left: int,
) -> Float[Tensor, "K 43 3"]:
    """The gentlest acceleration that arrives in time: of path and heading, and at last of all."""
    left = max(frames_left, 4)
    gentlest = 6 * (goal[0] - now) / left**2 - (4 * (now - before) + 2 * (goal[1] - goal[0])) / left
    own = turned(change.view_as(now), heading(now))
    share = max(1 - frames_left / ARRIVAL_FRAMES, 0)
    push = share * (gentlest - own)
    push[:, 0, :2] = gentlest[:, 0, :2] - share * own[:, 0, :2]

    def turn(start: Tensor, end: Tensor) -> Float[Tensor, " K"]:
        return (heading(end) - heading(start) + torch.pi).remainder(2 * torch.pi) - torch.pi

    spin = 6 * turn(now, goal[0]) / left**2 - (4 * turn(before, now) + 2 * turn(*goal)) / left
    push[:, AXES] += (turned(now, (1 - share) * spin) - now)[:, AXES]
    return push
