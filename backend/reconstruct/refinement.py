"""The whole motion fitted under HuMoR, in sections of bounded size that join without a seam."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..models.humor import Humor
from ..models.motion_state import Pose
from ..models.store import load_network
from . import prior_costs
from .estimate import Estimate
from .step import REACH, Freedom, Term, descend

SECTION = 1500
LOOK_AHEAD = 90  # frames past a section's end that are fitted with it, and again with the next
OWN_CONTACT_SHARE = 0.5  # HuMoR's say in the contacts, beside the first guess's


class Task(NamedTuple):
    terms: Sequence[Term]  # the data's; the floor's and the prior's are added to them
    freedom: Freedom
    visit: Int[Tensor, " T"]
    feet_seen: Bool[Tensor, " T"]
    steps: int
    learned: bool = True  # false puts plain smoothness in HuMoR's place, to measure it against

    def select(self, frames: slice, *, continued: bool) -> "Task":
        """A continued section keeps the setting, and the frames that it shares with the last."""
        free = self.freedom.frames[frames].clone()
        free[: (REACH - 1) * continued] = False
        return self._replace(
            terms=[Term(cost, [values[frames] for values in data]) for cost, data in self.terms],
            freedom=Freedom(
                True, self.freedom.shared & (not continued), free, self.freedom.travels
            ),
            visit=self.visit[frames],
            feet_seen=self.feet_seen[frames],
        )


def refine(start: Estimate, task: Task, progress: Callable[[float], None]) -> Estimate:
    frames, setting = len(task.visit), start.setting
    pose, contacts = Pose(*(part.clone() for part in start.pose)), start.contacts.clone()
    travel = None if setting.travel is None else setting.travel.clone()
    firsts = range(0, max(frames - LOOK_AHEAD, 1), SECTION)
    for number, first in enumerate(firsts):
        part = slice(max(first - REACH + 1, 0), first + SECTION + LOOK_AHEAD)
        section = _refine_section(
            Estimate(
                pose.select(part),
                setting._replace(travel=travel).select(part),
                start.contacts[part],
            ),
            task.select(part, continued=first > 0),
            lambda done, number=number: progress((number + done) / len(firsts)),
        )
        if travel is not None and section.setting.travel is not None:
            # Nothing ties a followed person to a place, so all that comes later moves along.
            for path in (pose.root, travel):
                path[part.stop :, :2] += (section.setting.travel[-1] - travel[part][-1])[:2]
            travel[part] = section.setting.travel
        for whole, fitted in zip(pose, section.pose, strict=True):
            whole[part] = fitted
        setting = section.setting
        contacts[first : part.stop] = section.contacts[first - part.start :]
    return Estimate(pose, setting._replace(travel=travel), contacts)


def _refine_section(start: Estimate, task: Task, progress: Callable[[float], None]) -> Estimate:
    estimate = start
    opens = (task.visit.diff(prepend=task.visit[:1] - 1) != 0) & task.freedom.frames
    storeys = start.storeys(task.feet_seen, task.visit)
    for step in range(task.steps):
        under_points, ground = estimate.supports(task.feet_seen)
        ground = ground.where(storeys >= 0, ground.minimum(storeys))
        prior = [Term(prior_costs.smoothness)]
        # HuMoR knows real motion, so a rough start is smoothed once before it is asked.
        if task.learned and step > 0:
            prior = [
                Term(prior_costs.transition, [ground]),
                Term(prior_costs.first_state, [ground, opens]),
            ]
        pose, setting = descend(
            estimate.pose,
            estimate.setting,
            [*task.terms, *estimate.floor_terms(under_points, ground), *prior],
            task.freedom,
            task.visit,
            lambda step=step: progress(step / task.steps),
        )
        estimate = Estimate(pose, setting, estimate.contacts)
        if task.learned and step >= 2:
            logits = start.contacts.logit(1e-3)
            logits[1:] = logits[1:].lerp(contact_logits(estimate, ground), OWN_CONTACT_SHARE)
            estimate = estimate._replace(contacts=logits.sigmoid())
    return estimate


def contact_logits(estimate: Estimate, ground: Float[Tensor, " T"]) -> Float[Tensor, "T-1 8"]:
    """HuMoR's, for each frame but the first."""
    states = prior_costs.states(estimate.pose.coordinates(estimate.setting.rest_joints), ground)
    return load_network(Humor, ground.device).contact_logits(states)
