"""Fitting a take again around an animator's edits, and nowhere else."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float

from ..core.errors import HumorError
from ..core.filters import smoothstep, speeds
from ..core.progress import Progress, silent
from ..core.resampling import runs
from ..models.devices import on_device
from ..motion.foot_lock import lock_feet
from ..take import Take
from .detail import blended
from .edit_fit import fitted
from .edits import ContactEdit, Edits, edited_contacts
from .pin_targets import pin_error, released_contacts, warped, with_swings_restored

REACH_SECONDS = 0.95  # no frame further from an edit changes
FADE_SECONDS = 0.3  # at the ends of that reach
MARGIN_SECONDS = 0.3  # beyond it: what the fit and the foot lock see of the rest
MET_WITHIN, MISSED_BEYOND = 0.005, 0.02  # metres
STILL_BELOW = 0.03  # metres a second
_MISSED = "Re-solve could not meet every edit in full. Look for edits that contradict, near "


def resolve(
    take: Take, edits: Edits, *, device: str | None = None, progress: Progress = silent
) -> Take:
    """The take with the edits met. Those that it meets already cost nothing and stay met."""
    _check(take, edits)
    edits = edits.on_frames(take.times)
    todo = _unmet(take, edits, MET_WITHIN)
    distance = _seconds_from(todo, take.times)
    parts = [
        slice(segment.start + first, segment.start + end)
        for segment in take.segments
        for first, end in runs(distance[segment] < REACH_SECONDS + MARGIN_SECONDS)
        if todo[segment][first:end].any()
    ]

    def work(where: torch.device) -> Take:
        rotations, root, contacts = take.rotations.copy(), take.root.copy(), take.contacts.copy()
        for number, part in enumerate(parts):
            solved = _resolved(
                take.select(part),
                edits.on_frames(take.times[part]),
                distance[part],
                where,
                lambda done, number=number: progress("Re-solving", (number + done) / len(parts)),
            )
            rotations[part], root[part] = solved.rotations, solved.root
            contacts[part] = solved.contacts
        return replace(take, rotations=rotations, root=root, contacts=contacts)

    return _with_note(on_device(device, work), edits)


def _resolved(
    take: Take,
    edits: Edits,
    distance: Float[np.ndarray, " T"],
    device: torch.device,
    progress: Callable[[float], None],
) -> Take:
    near = distance < REACH_SECONDS
    wanted = replace(take, contacts=released_contacts(take, edits.pins))
    contacts = np.where(near[:, None], edited_contacts(wanted, edits), take.contacts)
    weight = smoothstep(distance, REACH_SECONDS, REACH_SECONDS - FADE_SECONDS)
    wanted = replace(blended(take, warped(take, edits.pins), weight), contacts=contacts)
    solved = fitted(take, wanted, edits, near, device, progress)
    solved = with_swings_restored(lock_feet(solved), solved, edits.pins)
    return replace(blended(take, solved, weight), contacts=contacts)


def _unmet(take: Take, edits: Edits, tolerance: float) -> Bool[np.ndarray, " T"]:
    frames = np.zeros(len(take.times), bool)
    for edit in edits.contacts:
        if not _is_met(take, edit):
            frames |= edit.frames(take.times)
    for pin in edits.pins:
        frames[pin.frame(take.times)] |= pin_error(take, pin) > tolerance
    return frames


def _is_met(take: Take, edit: ContactEdit) -> bool:
    part = take.select(np.flatnonzero(edit.frames(take.times)))
    down = part.contacts[:, edit.columns].max(1) > 0.5
    if not edit.planted:
        return not down.any()
    # A foot that rolls has one end still.
    slide = speeds(part.contact_points[:, edit.columns], part.times).min(1)
    return bool(down.all() and slide.max() < STILL_BELOW)


def _seconds_from(
    frames: Bool[np.ndarray, " T"], times: Float[np.ndarray, " T"]
) -> Float[np.ndarray, " T"]:
    before = np.maximum.accumulate(np.where(frames, times, -np.inf))
    after = np.minimum.accumulate(np.where(frames, times, np.inf)[::-1])[::-1]
    return np.minimum(times - before, after - times)


def _check(take: Take, edits: Edits) -> None:
    lost = [edit.start for edit in edits.contacts if not edit.frames(take.times).any()]
    lost += [pin.time for pin in edits.pins if not pin.lies_on(take.times)]
    if lost:
        raise HumorError(
            f"The edit at {lost[0]:.2f} s lies on no frame of the take, which runs from "
            f"{take.times[0]:.2f} to {take.times[-1]:.2f} s. Remove that edit."
        )


def _with_note(take: Take, edits: Edits) -> Take:
    notes = tuple(note for note in take.notes if not note.startswith(_MISSED))
    residuals = runs(_unmet(take, edits, MISSED_BEYOND))
    if residuals:
        notes += (_MISSED + ", ".join(f"{take.times[at]:.1f}" for at, _ in residuals[:5]) + " s.",)
    return replace(take, notes=notes)
