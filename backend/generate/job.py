"""HuMoR as a tool: new motion from nothing, after a take, or in place of a part of one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.ik import inverse, part_of
from ..body.proportions import SEGMENTS, measure_log_scales
from ..body.shape import Shape, standing_height
from ..body.skeleton import BODY_JOINTS
from ..core.errors import HumorError
from ..core.filters import frame_rate, smoothstep
from ..core.progress import Progress, silent
from ..core.resampling import RATE
from ..models.devices import on_device
from ..models.motion_state import POSITIONS, Pose
from ..motion.foot_lock import lock_feet
from ..motion.support import STEP_HEIGHT
from ..reconstruct import data_costs
from ..reconstruct.estimate import Estimate
from ..reconstruct.refinement import Task, contact_logits, refine
from ..reconstruct.step import Freedom, Term
from ..reconstruct.variables import DEFAULT_JOINTS, SHARED, Setting
from ..take import Take
from .rollout import first_frames, roll_out

LONGEST_SECONDS = 600
JOIN_SECONDS = 0.25  # over which a new part takes up what is left between it and the old
# How far the clean-up may stray from the sampled frames, in radians and in metres a second.
ANGLE_SPREAD, VELOCITY_SPREAD = 0.05, 0.15
CLEAN_UP_STEPS = 2


def generate(
    seconds: float, seed: int, *, device: str | None = None, progress: Progress = silent
) -> Take:
    frames = _frame_count(seconds)

    @torch.no_grad()
    def work(where: torch.device) -> Take:
        chance, setting = _generator(seed), _setting(np.zeros(len(SEGMENTS)), where)
        start = first_frames(setting.rest_joints, chance)
        # The first half second is dropped: in it the drawn state settles into real motion.
        count = frames + RATE // 2
        path = roll_out(start, count, setting, chance, _stage(progress))[-frames:]
        path[:, POSITIONS, :2] -= path[0, 0, :2].clone()
        estimate = _cleaned(path, setting, (0, 0), progress)
        return lock_feet(estimate.to_take(np.arange(frames) / RATE, 1.0))

    return replace(on_device(device, work), method="generate", observed=np.zeros(frames))


def extend(
    take: Take, seconds: float, seed: int, *, device: str | None = None, progress: Progress = silent
) -> Take:
    """The take, and then more of it."""
    _frame_count(seconds)
    rate = frame_rate(take.times)
    added = take.times[-1] + np.arange(1, max(round(seconds * rate), 1) + 1) / rate
    longer = take.resampled(np.concatenate([take.times, added]))
    return _renewed(longer, len(take.times), len(longer.times), seed, device, progress)


def fill(
    take: Take,
    start: float,
    end: float,
    seed: int,
    *,
    device: str | None = None,
    progress: Progress = silent,
) -> Take:
    """The take with new frames from `start` to `end`, in its own times. Its first frame stays."""
    inside = np.flatnonzero((take.times >= start - 1e-4) & (take.times <= end + 1e-4))
    inside = inside[inside > 0]
    if len(inside) == 0:
        raise HumorError(
            f"The range from {start:g} to {end:g} s holds no frame to replace. "
            f"Choose one between {take.times[0]:g} and {take.times[-1]:g} s."
        )
    _frame_count(float(take.times[inside[-1]] - take.times[inside[0] - 1]))
    return _renewed(take, int(inside[0]), int(inside[-1]) + 1, seed, device, progress)


def _renewed(
    take: Take, first: int, end: int, seed: int, device: str | None, progress: Progress
) -> Take:
    """The take with the frames from `first` up to `end` sampled anew."""
    closed = end < len(take.times)
    since, until = take.times[first - 1], take.times[end if closed else -1]
    steps = max(round((until - since) * RATE), 2)
    times = since + np.arange(-1, steps + 1 + closed) * (until - since) / steps
    old = take.resampled(times)
    scale = standing_height(take.shape, take.rest_joints) / Shape().height
    # HuMoR knows only the floor, so a start on a step or a roof is brought down to it.
    raised = old.joints[1, :, 2].min() * (old.contacts[1].max() > 0.5)
    lift = np.array([0, 0, raised if raised > STEP_HEIGHT * scale else 0])

    @torch.no_grad()
    def work(where: torch.device) -> Take:
        setting = _setting(measure_log_scales(DEFAULT_JOINTS, old.rest_joints / scale), where)
        rest = setting.rest_joints
        root, rotations = rest.new_tensor((old.root - lift) / scale), rest.new_tensor(old.rotations)
        path = Pose.from_rotations(root, rotations).coordinates(rest)
        new, goal = slice(2, -2 if closed else None), path[-2:] if closed else None
        count = len(path[new])
        path[new] = roll_out(path[:2], count, setting, _generator(seed), _stage(progress), goal)
        made = _cleaned(path, setting, (2, 2 * closed), progress).to_take(times, scale)
        return lock_feet(replace(made, root=made.root + lift, rest_joints=take.rest_joints))

    return _spliced(take, on_device(device, work), first, end)


def _cleaned(
    path: Float[Tensor, "T 43 3"], setting: Setting, held: tuple[int, int], progress: Progress
) -> Estimate:
    """Sampled feet creep and sink. The fit mends that, with `held` frames at each end fixed."""
    pose, frames = Pose.from_coordinates(path), len(path)
    estimate = Estimate(pose, setting, path.new_zeros(frames, 8))
    contacts = contact_logits(estimate, path.new_zeros(frames)).sigmoid()
    weights = path.new_ones(frames, 1, 1)
    velocity = RATE * torch.gradient(pose.root, dim=0)[0]
    terms = [
        Term(data_costs.guessed_angles, [pose.angles, weights / ANGLE_SPREAD]),
        Term(data_costs.guessed_pelvis, [pose.pelvis.mT[:, :2], weights / ANGLE_SPREAD]),
        Term(data_costs.guessed_velocity, [velocity, weights / VELOCITY_SPREAD]),
    ]
    index = torch.arange(frames, device=path.device)
    free = (index >= held[0]) & (index < frames - held[1])
    freedom = Freedom(True, torch.zeros(SHARED, dtype=torch.bool), free)
    task = Task(terms, freedom, 0 * index, index < 0, CLEAN_UP_STEPS)
    estimate = estimate._replace(contacts=torch.cat([contacts[:1], contacts]))
    return refine(estimate, task, lambda done: progress("Planting the feet", done))


def _spliced(take: Take, made: Take, first: int, end: int) -> Take:
    """`made` in the take's place from `first` up to `end`, meeting the frames on either side."""
    times = take.times[first:end]
    new = made.resampled(times)
    rotations, root = new.rotations[:, :BODY_JOINTS], new.root
    reach = min(JOIN_SECONDS, times[-1] - take.times[first - 1])
    for frame in (first - 1, end)[: 1 + (end < len(take.times))]:
        there = made.resampled(take.times[frame, None])
        share = smoothstep(np.abs(times - take.times[frame]), reach, 0)[:, None]
        turn = (inverse(there.rotations) @ take.rotations[frame])[:, :BODY_JOINTS]
        rotations = rotations @ part_of(turn, share)
        root = root + share * (take.root[frame] - there.root)
    whole = replace(
        take,
        rotations=take.rotations.copy(),
        root=take.root.copy(),
        contacts=take.contacts.copy(),
        notes=tuple(dict.fromkeys(take.notes + made.notes)),
    )
    whole.rotations[first:end, :BODY_JOINTS], whole.root[first:end] = rotations, root
    whole.contacts[first:end] = new.contacts
    observed = np.ones(len(take.times)) if take.observed is None else take.observed.copy()
    observed[first:end] = 0
    return replace(whole, observed=observed)


def _frame_count(seconds: float) -> int:
    if not 0 < seconds <= LONGEST_SECONDS:
        raise HumorError(
            f"{seconds:g} seconds of new motion cannot be made. "
            f"Ask for more than 0 and at most {LONGEST_SECONDS}."
        )
    return max(round(seconds * RATE) + 1, 3)


def _generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed % 2**63)


def _setting(log_scales: Float[np.ndarray, " 9"], device: torch.device) -> Setting:
    """One whose sensor is the world."""
    identity = torch.eye(3, device=device)
    zero = identity.new_zeros(())
    return Setting(identity.new_tensor(log_scales), identity, zero.expand(3), zero)


def _stage(progress: Progress) -> Callable[[float], None]:
    return lambda done: progress("Making motion", done)
