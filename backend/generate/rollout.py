"""Motion sampled from HuMoR frame by frame.

Several candidates run side by side, and those that leave plausible motion give way to the others.
"""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import BODY_JOINTS, JOINT
from ..models.humor import LATENT, Humor, TransitionParams, livelier, step_lengths
from ..models.motion_state import (
    AXES,
    COORDINATES,
    POSITIONS,
    STATE,
    Pose,
    canonical_state,
    heading,
    rotate_about_z,
)
from ..models.store import load_network
from ..reconstruct import floor_costs
from ..reconstruct.posed_body import PosedBody
from ..reconstruct.variables import GlobalParams, updated_pose

CANDIDATES = 8
FRAMES_BETWEEN_CHOICES = 6
TEMPERATURE = 0.8
# A state's squared distance from the mixture, for each of its numbers. Real motion has 0.1 to 0.25.
USUAL_DISTANCE, FAR_DISTANCE = 0.25, 0.35
SPRING, DAMPER = 0.05, 0.3  # gains per frame, on position and on velocity
SPEED_GAIN, FASTEST_SPEED = 0.06, 0.15  # per frame; metres a frame
SUPPORT_WEIGHT = 4.0
RUNNING_SPEED = 0.06  # metres a frame
# A candidate's joints should move as fast as the style's, in the mean over so many frames.
LIVELINESS_WEIGHT, LIVELINESS_FRAMES = 2.0, 15
# Sampled motion is slower than its style, so the style's log speeds are raised until they agree.
BOOST_GAIN, LARGEST_BOOST = 0.08, 0.7
STANDING_NECK = 1.2  # metres: new motion does not begin with lying or crawling
FLOATING_ABOVE = 0.08  # metres
PENETRATION_WEIGHT, STEP_SIGMA = 3.0, 0.1
ARRIVAL_FRAMES = 15  # over which the pose is led to the goal's


def first_frames(
    rest_joints: Float[Tensor, "52 3"], generator: torch.Generator
) -> Float[Tensor, "2 43 3"]:
    """A state from the mixture, as two frames that stand on the floor."""
    humor = load_network(Humor, rest_joints.device)
    mixture = humor.first_states
    means = (humor.state_mean + humor.state_scale * mixture.means).unflatten(1, (-1, 3))
    standing = means[:, JOINT["neck"], 2] > STANDING_NECK
    shares = mixture.log_shares.exp() * (standing | ~standing.any())
    component = torch.multinomial(shares.cpu(), 1, generator=generator)
    noise = 0.6 * torch.randn(1, STATE, generator=generator)
    state = mixture.sample(component.to(rest_joints.device), noise.to(rest_joints.device))
    now, step = (humor.state_mean + humor.state_scale * state).view(2, -1, 3)
    frames = Pose.from_coordinates(torch.stack([now - step, now])).coordinates(rest_joints)
    frames[:, POSITIONS, 2] -= frames[:, POSITIONS, 2].min() - 0.01
    return frames


def roll_out(
    start: Float[Tensor, "2 43 3"],
    frames: int,
    params: GlobalParams,
    generator: torch.Generator,
    progress: Callable[[float], None],
    goal: Float[Tensor, "2 43 3"] | None = None,
    style: Float[Tensor, " 175"] | None = None,
) -> Float[Tensor, "frames 43 3"]:
    """The frames after `start`. With a goal, they lead towards its two frames, which follow.

    The style holds throughout. By default it is the typical one of states like the first.
    """
    humor = load_network(Humor, start.device)
    style = _typical_style(humor, start) if style is None else style
    travel, liveliness = humor.style_speeds(style)
    recent, boost = liveliness.expand(CANDIDATES), start.new_zeros(())
    before, now = start[:, None].expand(-1, CANDIDATES, -1, -1)
    history, parents, penalties = [], [], start.new_zeros(CANDIDATES)
    for frame in range(frames):
        progress(frame / frames)
        yaw = heading(now)
        state = canonical_state(before, now, yaw)
        transition = humor(state, livelier(style, boost))
        noise = TEMPERATURE * torch.randn(CANDIDATES, LATENT, generator=generator).to(start.device)
        change = humor.decode(transition, transition.prior.sample(noise))
        standard = humor.standardised(state)
        distance, nearest = humor.first_states.squared_distances(standard).min(1)
        change = change + _mixture_spring(
            humor, humor.first_states.means[nearest] - standard, distance
        )
        penalties += _implausibility(transition, distance, now, travel)
        recent = recent.lerp(step_lengths(state)[:, 1:BODY_JOINTS].mean(1), 1 / LIVELINESS_FRAMES)
        if style.any():
            lack = ((liveliness + 1e-3) / (recent + 1e-3)).log()
            boost = (boost + BOOST_GAIN * lack.mean()).clamp(0, LARGEST_BOOST)
            penalties += LIVELINESS_WEIGHT * lack.square() * (goal is None)
        if goal is None:
            change.view_as(now)[:, POSITIONS, :2] += _speed_keeping(state, travel)[:, None]
        else:
            push = rotate_about_z(_steering(before, now, change, goal, frames - frame + 1), -yaw)
            change = change + push.flatten(1)
            penalties += (push.flatten(1) / humor.change_scale).square().mean(1)
        before, now = now, _next_frame(humor, transition, before, now, change, params)
        kept = torch.arange(CANDIDATES, device=start.device)
        if (frame + 1) % FRAMES_BETWEEN_CHOICES == 0 or frame == frames - 1:
            weights = (-penalties.nan_to_num(1e9)).softmax(0).cpu()
            kept = torch.multinomial(weights, CANDIDATES, True, generator=generator).to(
                start.device
            )
            before, now, recent = before[kept], now[kept], recent[kept]
            penalties = torch.zeros_like(penalties)
        history.append(now)
        parents.append(kept)
    chosen, path = parents[0].new_zeros(1), []
    for candidates, kept in zip(reversed(history), reversed(parents), strict=True):
        path.append(candidates[chosen])
        chosen = kept[chosen]
    return torch.cat(path[::-1])


def style_of(*parts: Float[Tensor, "T 43 3"]) -> Float[Tensor, " 175"]:
    """The mean of the styles of some stretches of motion."""
    humor = load_network(Humor, parts[0].device)
    states = (canonical_state(part[:-1], part[1:], heading(part[1:])) for part in parts)
    return torch.stack([humor.styles(each[None])[0, len(each) // 2] for each in states]).mean(0)


def _typical_style(humor: Humor, start: Float[Tensor, "2 43 3"]) -> Float[Tensor, " 175"]:
    state = humor.standardised(canonical_state(start[:1], start[1:], heading(start[1:])))
    return humor.first_styles[humor.first_states.log_densities(state)[0].argmax()]


def _next_frame(
    humor: Humor,
    transition: TransitionParams,
    before: Float[Tensor, "K 43 3"],
    now: Float[Tensor, "K 43 3"],
    change: Float[Tensor, "K 129"],
    params: GlobalParams,
) -> Float[Tensor, "K 43 3"]:
    """The decoder moves joints and angles each for itself. This is the likeliest pose for both."""
    yaw = heading(now)
    wanted = 2 * now - before + rotate_about_z(change.view_as(now), yaw)
    body = PosedBody(Pose.from_coordinates(wanted), params, articulated=True)
    own = body.layout.global_size
    value, jacobian = body.coordinates.minus(wanted)
    both = rotate_about_z(torch.cat([value[:, None], jacobian[:, own:]], 1), -yaw[:, None]).flatten(
        2
    )
    white = humor.whitened(transition, both)
    value, jacobian = floor_costs.penetration_cost(body, 0 * yaw)
    penetration = PENETRATION_WEIGHT * torch.cat([value[:, None], jacobian[:, own:]], 1).flatten(2)
    rows = torch.cat([white, penetration], -1)
    products = rows[:, 1:] @ rows.mT
    damped = (
        products[..., 1:] + torch.eye(body.layout.frame_size, device=now.device) / STEP_SIGMA**2
    )
    step = -torch.linalg.solve_ex(damped, products[..., 0]).result
    root, rotations = step.tensor_split([3], 1)
    return updated_pose(body.pose, {"root": root, "rotations": rotations}).coordinates(
        body.rest_joints
    )


def _mixture_spring(
    humor: Humor, offset: Float[Tensor, "K 258"], distance: Float[Tensor, " K"]
) -> Float[Tensor, "K 129"]:
    """A damped spring to the mixture's nearest part, for states that lie further out than usual."""
    excess = (1 - (FAR_DISTANCE * STATE / distance).sqrt()).relu()
    position, step = (offset * humor.state_scale).chunk(2, -1)
    return excess[:, None] * (SPRING * position + DAMPER * step)


def _speed_keeping(
    state: Float[Tensor, "K 258"], travel: Float[Tensor, ""]
) -> Float[Tensor, "K 2"]:
    """An acceleration of the root towards the style's speed. Left alone, any walk peters out."""
    step = state[:, COORDINATES : COORDINATES + 2]
    speed = step.norm(dim=-1, keepdim=True)
    return SPEED_GAIN * (travel.clamp_max(FASTEST_SPEED) - speed).relu() * step / (speed + 0.005)


def _implausibility(
    transition: TransitionParams,
    distance: Float[Tensor, " K"],
    now: Float[Tensor, "K 43 3"],
    travel: Float[Tensor, ""],
) -> Float[Tensor, " K"]:
    """Near zero for any usual pose with a planted foot: standing still is not favoured."""
    floating = (now[:, POSITIONS, 2].amin(1) - FLOATING_ABOVE).relu()
    unsupported = (-transition.contact_logits.amax(1)).sigmoid()
    unsupported = unsupported * (travel < RUNNING_SPEED)  # a runner is often in the air
    return (
        3 * (distance / STATE - USUAL_DISTANCE).relu() + 3 * floating + SUPPORT_WEIGHT * unsupported
    )


def _steering(
    before: Float[Tensor, "K 43 3"],
    now: Float[Tensor, "K 43 3"],
    change: Float[Tensor, "K 129"],
    goal: Float[Tensor, "2 43 3"],
    frames_left: int,
) -> Float[Tensor, "K 43 3"]:
    """The gentlest acceleration that arrives in time: of root and heading, and at last of all."""
    left = max(frames_left, 4)
    gentlest = 6 * (goal[0] - now) / left**2 - (4 * (now - before) + 2 * (goal[1] - goal[0])) / left
    own = rotate_about_z(change.view_as(now), heading(now))
    weight = max(1 - frames_left / ARRIVAL_FRAMES, 0)
    push = weight * (gentlest - own)
    push[:, 0, :2] = gentlest[:, 0, :2] - weight * own[:, 0, :2]

    def heading_change(start: Tensor, end: Tensor) -> Float[Tensor, " K"]:
        return (heading(end) - heading(start) + torch.pi).remainder(2 * torch.pi) - torch.pi

    spin = (
        6 * heading_change(now, goal[0]) / left**2
        - (4 * heading_change(before, now) + 2 * heading_change(*goal)) / left
    )
    push[:, AXES] += (rotate_about_z(now, (1 - weight) * spin) - now)[:, AXES]
    return push
