"""The whole motion fitted under HuMoR, in sections of bounded size that join without a seam."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..models.humor import Humor
from ..models.motion_state import POSITIONS, Pose
from ..models.store import load_network
from ..solver.gauss_newton import MAX_SPAN
from . import prior_costs
from .config import DEFAULT_CONFIG, FitConfig
from .estimate import Estimate
from .physics import body_support
from .step import Term, gauss_newton_step
from .variables import FreeVariables

SECTION = 1500
LOOK_AHEAD = 90  # frames past a section's end that are fitted with it, and again with the next


class FitProblem(NamedTuple):
    terms: Sequence[Term]  # the data's; the floor's and the prior's are added to them
    free: FreeVariables
    segment: Int[Tensor, " T"]
    feet_seen: Bool[Tensor, " T"]
    steps: int
    learned: bool = True  # false puts plain smoothness in place of HuMoR, to measure it against
    config: FitConfig = DEFAULT_CONFIG
    physics_scale: float | None = None  # the real size of the fit's metre, if physics is to apply
    tolerance: float = 0.0  # metres; a step that moves no frame's joints so far is the last

    def select(self, frames: slice, *, continued: bool) -> "FitProblem":
        """A continued section holds the global parameters and its first frames fixed."""
        free = self.free._replace(frames=self.free.frames[frames].clone())
        if continued:
            free.frames[: MAX_SPAN - 1], free = False, free._replace(global_blocks=())
        return self._replace(
            terms=[Term(cost, [values[frames] for values in data]) for cost, data in self.terms],
            free=free,
            segment=self.segment[frames],
            feet_seen=self.feet_seen[frames],
        )


def refine(start: Estimate, problem: FitProblem, progress: Callable[[float], None]) -> Estimate:
    frames, params = len(problem.segment), start.params
    pose, contacts = Pose(*(part.clone() for part in start.pose)), start.contacts.clone()
    translation = None if params.translation is None else params.translation.clone()
    firsts = range(0, max(frames - LOOK_AHEAD, 1), SECTION)
    for number, first in enumerate(firsts):
        part = slice(max(first - MAX_SPAN + 1, 0), first + SECTION + LOOK_AHEAD)
        section_params = params._replace(translation=translation).select(part)
        section = _refine_section(
            Estimate(pose.select(part), section_params, start.contacts[part]),
            problem.select(part, continued=first > 0),
            lambda done, number=number: progress((number + done) / len(firsts)),
        )
        if translation is not None and section.params.translation is not None:
            # Nothing ties a tracked person to a position, so all that comes later moves along.
            drift = (section.params.translation[-1] - translation[part][-1])[:2]
            for trajectory in (pose.root, translation):
                trajectory[part.stop :, :2] += drift
            translation[part] = section.params.translation
        for whole, fitted in zip(pose, section.pose, strict=True):
            whole[part] = fitted
        params = section.params
        contacts[first : part.stop] = section.contacts[first - part.start :]
    return Estimate(pose, params._replace(translation=translation), contacts)


def _refine_section(
    start: Estimate, problem: FitProblem, progress: Callable[[float], None]
) -> Estimate:
    estimate, config = start, problem.config
    starts = (problem.segment.diff(prepend=problem.segment[:1] - 1) != 0) & problem.free.frames
    terrain = start.terrain(problem.feet_seen, problem.segment)
    for step in range(problem.steps):
        support_heights, ground = estimate.supports(problem.feet_seen, bool(problem.physics_scale))
        ground = ground.where(terrain >= 0, ground.minimum(terrain))
        prior = [Term(prior_costs.smoothness_cost)]
        # HuMoR knows real motion, so a rough start is smoothed once before it is asked.
        if problem.learned and step > 0:
            prior = [
                Term(prior_costs.transition_cost, [ground]),
                Term(prior_costs.first_state_cost, [ground, starts]),
            ]
        if scale := problem.physics_scale:
            prior += body_support(estimate, ground, problem.feet_seen, scale).terms(ground, scale)
        pose, params = gauss_newton_step(
            estimate.pose,
            estimate.params,
            [*problem.terms, *estimate.floor_terms(support_heights, ground), *prior],
            problem.free,
            problem.segment,
            lambda step=step: progress(step / problem.steps),
            config,
        )
        earlier, estimate = estimate, Estimate(pose, params, estimate.contacts)
        if step < 2:
            continue
        if problem.learned:
            logits = start.contacts.logit(1e-3)
            logits[1:] = logits[1:].lerp(
                contact_logits(estimate, ground), config.prior_contact_weight
            )
            estimate = estimate._replace(contacts=logits.sigmoid())
        if problem.tolerance and _largest_move(earlier, estimate) < problem.tolerance:
            break
    return estimate


def _largest_move(earlier: Estimate, later: Estimate) -> float:
    """A frame's mean over its joints. A shift of the whole motion does not count."""
    first, second = (each.pose.coordinates(each.params.rest_joints) for each in (earlier, later))
    moves = (second - first)[:, POSITIONS]
    return float((moves - moves[:, 0].mean(0)).norm(dim=-1).mean(1).max())


def contact_logits(estimate: Estimate, ground: Float[Tensor, " T"]) -> Float[Tensor, "T-1 8"]:
    """HuMoR's, for each frame but the first."""
    states = prior_costs.states(estimate.pose.coordinates(estimate.params.rest_joints), ground)
    return load_network(Humor, ground.device).sequence_contact_logits(states[None])[0]
