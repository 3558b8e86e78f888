"""The reconstruction's fit on a few seconds of a take, with the take and its edits for evidence."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.easing import blur, frame_rate, speeds, windows
from ..body.ik import inverse
from ..body.kinematics import (
    CONTACT_JOINTS,
    attached_points,
    contact_offsets,
    contact_points,
    forward_kinematics,
)
from ..body.proportions import measure_log_scales
from ..body.rotations import matrix_to_rotvec, rotvec_to_matrix
from ..body.shape import Shape, standing_height
from ..body.skeleton import BODY_JOINTS, JOINT
from ..models.motion_state import ANGLES, AXES, BENDING, Pose
from ..reconstruct import floor_costs
from ..reconstruct.estimate import Estimate, as_array
from ..reconstruct.linear import Linear
from ..reconstruct.posed_body import PosedBody
from ..reconstruct.refining import Task, refine
from ..reconstruct.solver import Freedom, Term
from ..reconstruct.unknowns import DEFAULT_JOINTS, SHARED, Setting
from ..take import Take
from ..timeline import RATE, resample
from .edits import Edits
from .pinning import held_points

STEPS = 4
# How far the fit may stray from the take, in radians and metres, and by how much more each frame.
TURN_SPREAD, ROOT_SPREAD, CHANGE_SHARE = 0.08, 0.02, 0.2
FREED_LEG = 0.15  # how much of its hold the take keeps on a leg whose foot is set free
# In metres: a pinned point's; a planted foot's step and height, and an edited foot's.
PIN_SPREAD = 0.0005
STEP_SPREAD, HEIGHT_SPREAD, EDITED_SHARE = 0.0006, 0.01, 0.3
SWINGING = 0.3  # metres a second: a quicker foot stands on no step
_SETTLING = [0, *range(AXES.start, ANGLES.stop)]  # the root, the pelvis's axes and the angles


@torch.no_grad()
def fitted(
    take: Take,
    wanted: Take,
    edits: Edits,
    free: Bool[np.ndarray, " T"],
    device: torch.device,
    progress: Callable[[float], None],
) -> Take:
    """`wanted`, which has the pins' poses and the new contacts, as a body could move.

    Feet that the edits do not speak of stand as they do in `take`.
    """
    frames = np.arange(0, len(take.times), max(round(frame_rate(take.times) / RATE), 1))
    if len(frames) < 4:
        return wanted
    scale = standing_height(take.shape, take.rest_joints) / Shape().height
    old, start = (_estimate(each.select(frames), scale, device) for each in (take, wanted))
    times = take.times[frames]
    terms = [
        *_likeness_terms(old, start, edits, times),
        *_footing_terms(old, start, edits, times),
        *_pin_terms(start, edits, times),
    ]
    moving = torch.tensor(free[frames], device=device)
    freedom = Freedom(True, torch.zeros(SHARED, dtype=torch.bool), moving)
    task = Task(terms, freedom, 0 * moving.long(), torch.ones_like(moving), STEPS)
    pose = refine(start, task, progress).pose
    # Only the change goes back, since the take may have other bones and more frames than the fit.
    turns = matrix_to_rotvec(inverse(as_array(start.pose.rotations())) @ as_array(pose.rotations()))
    rotations = wanted.rotations.copy()
    rotations[:, :BODY_JOINTS] @= rotvec_to_matrix(resample(times, turns, take.times))
    shift = resample(times, scale * as_array(pose.root - start.pose.root), take.times)
    return replace(wanted, rotations=rotations, root=wanted.root + shift)


def _estimate(take: Take, scale: float, device: torch.device) -> Estimate:
    identity = torch.eye(3, device=device)
    tensor = identity.new_tensor
    log_scales = tensor(measure_log_scales(DEFAULT_JOINTS, take.rest_joints / scale))
    setting = Setting(log_scales, identity, tensor([0, 0, 0]), tensor(0))
    pose = Pose.from_rotations(tensor(take.root / scale), tensor(take.rotations))
    return Estimate(pose, setting, tensor(take.contacts))


def _likeness_terms(
    old: Estimate, start: Estimate, edits: Edits, times: Float[np.ndarray, " T"]
) -> list[Term]:
    pose = start.pose
    target = torch.cat([pose.root[:, None], pose.pelvis.mT[:, :2], pose.angles], 1)
    weights = np.full((*target.shape[:2], 1), 1 / TURN_SPREAD)
    weights[:, 0] = 1 / ROOT_SPREAD
    for edit in edits.contacts:
        # The take shows that foot stuck, so HuMoR must say how it moves.
        freed = edit.frames(times) & as_array(old.contacts[:, edit.columns] > 0.5).any(1)
        if not edit.planted:
            leg = [3 + BENDING.index(JOINT[f"{edit.side}_{n}"]) for n in ("hip", "knee", "ankle")]
            loose = blur(windows(freed.astype(float), 3).max(-1), 1.5)
            weights[:, leg] *= (1 - (1 - FREED_LEG) * loose)[:, None, None]
    data = [target, target.new_tensor(weights)]
    return [Term(_departure, data), Term(_change_of_departure, data)]


def _footing_terms(
    old: Estimate, start: Estimate, edits: Edits, times: Float[np.ndarray, " T"]
) -> list[Term]:
    """The fit's own contact costs doubt a foot that moves far. These do not."""
    points = contact_points(*_posed(old), old.setting.rest_joints)
    steps, heights = points.diff(dim=0, prepend=points[:1]), points[..., 2].clone()
    weights = (start.contacts > 0.5).float()
    everywhere = torch.ones_like(weights[:, 0], dtype=torch.bool)
    levels = [
        estimate.supports(everywhere)[0] + floor_costs.touching_heights(points)
        for estimate in (old._replace(contacts=start.contacts), old)
    ]
    for edit in edits.contacts:
        if edit.planted and len(frames := np.flatnonzero(edit.frames(times))):
            speed = speeds(as_array(points[:, edit.columns]), times)[frames]
            level = levels[int(np.median(speed.min(1)) > SWINGING)]
            span = slice(frames[0], frames[-1] + 1), edit.columns
            heights[span] = level[span]
            weights[span] = (weights[span] > 0) / EDITED_SHARE
            steps[frames[0] : frames[-1] + 2, edit.columns] = 0
    return [
        Term(_footsteps, [steps, weights[..., None] / STEP_SPREAD]),
        Term(_foot_heights, [heights[..., None], weights[..., None] / HEIGHT_SPREAD]),
    ]


def _pin_terms(start: Estimate, edits: Edits, times: Float[np.ndarray, " T"]) -> list[Term]:
    """One term for each set of pinned bones. They lie as pinned in `start`."""
    rest, terms = start.setting.rest_joints, []
    for names in dict.fromkeys(pin.joints for pin in edits.pins):
        joints, offsets = held_points(names, as_array(rest))
        offsets, weights = rest.new_tensor(offsets), rest.new_zeros(len(times), 1, 1)
        weights[[pin.frame(times) for pin in edits.pins if pin.joints == names]] = 1
        places = attached_points(*_posed(start), joints, offsets)
        cost = partial(_pinned, joints=joints, offsets=offsets)
        terms.append(Term(cost, [places, weights / PIN_SPREAD]))
    return terms


def _posed(estimate: Estimate) -> tuple[Float[Tensor, "T 22 3"], Float[Tensor, "T 22 3 3"]]:
    pose = estimate.pose
    return forward_kinematics(pose.rotations(), pose.root, estimate.setting.rest_joints)


def _from_target(body: PosedBody, target: Float[Tensor, "T 22 3"]) -> Linear:
    own = body.coordinates.map(lambda triples: triples[..., _SETTLING, :])
    return own.minus(target)


def _departure(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Linear:
    return _from_target(body, target).times(weights)


def _change_of_departure(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Linear:
    """A correction comes and goes gently, and so leaves the take's detail as it is."""
    return _from_target(body, target).combined(-1, 1).times(weights[1:] / CHANGE_SHARE)


def _footsteps(
    body: PosedBody, steps: Float[Tensor, "T 8 3"], weights: Float[Tensor, "T 8 1"]
) -> Linear:
    own = body.attached(CONTACT_JOINTS, contact_offsets).combined(-1, 1)
    return own.minus(steps[1:]).times(weights[1:].minimum(weights[:-1]))


def _foot_heights(
    body: PosedBody, heights: Float[Tensor, "T 8 1"], weights: Float[Tensor, "T 8 1"]
) -> Linear:
    own = body.attached(CONTACT_JOINTS, contact_offsets).map(lambda points: points[..., 2:])
    return own.minus(heights).times(weights)


def _pinned(
    body: PosedBody,
    places: Float[Tensor, "T P 3"],
    weights: Float[Tensor, "T 1 1"],
    joints: list[int],
    offsets: Float[Tensor, "P 3"],
) -> Linear:
    points = attached_points(body.positions, body.rotations, joints, offsets)
    carriers = torch.tensor([joints], device=points.device)
    return body.carried(points, carriers).minus(places).times(weights)
