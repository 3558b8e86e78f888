"""An animator's constraints on a take: foot contacts, and pinned poses."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..body.skeleton import BODY_JOINTS, CONTACT, JOINT_NAMES, SIDES
from ..core import stored_names as keys
from ..core.annotations import Bool, Float
from ..core.errors import HumorError
from ..core.filters import frame_rate
from ..core.resampling import runs
from ..take import Take


@dataclass(frozen=True)
class ContactEdit:
    """A foot is planted, or free, from `start` to `end`: both included, in the take's times."""

    side: str
    start: float
    end: float
    planted: bool

    def __post_init__(self) -> None:
        if self.side not in SIDES:
            raise HumorError(f"There is no {self.side!r} foot. Choose left or right.")
        if not -math.inf < self.start <= self.end < math.inf:
            raise HumorError("A contact edit ends before it starts. Give a later end.")

    @property
    def columns(self) -> list[int]:
        """The foot's toe and heel among a take's contacts."""
        return [CONTACT[f"{self.side}_toe"], CONTACT[f"{self.side}_heel"]]

    def frames(self, times: Float[np.ndarray, " T"]) -> Bool[np.ndarray, " T"]:
        tolerance = 0.499 / frame_rate(times)
        return (times >= self.start - tolerance) & (times <= self.end + tolerance)

    def stored(self) -> dict[str, Any]:
        return keys.named(keys.CONTACT_EDIT, self.side, self.start, self.end, self.planted)


@dataclass(frozen=True, eq=False)
class Pin:
    """At `time`, the bones named in `joints` lie in the world as they do in this pose."""

    time: float
    joints: tuple[str, ...]  # of the first 22
    rotations: Float[np.ndarray, "J 3 3"]  # the whole pose, as in a take; 22 joints or more
    root: Float[np.ndarray, " 3"]

    def __post_init__(self) -> None:
        if not self.joints or not set(self.joints) <= set(JOINT_NAMES[:BODY_JOINTS]):
            raise HumorError("A pin holds bones of the trunk, arms or legs. Choose some of those.")
        rotations = self.rotations
        if not (
            rotations.shape[1:] == (3, 3)
            and len(rotations) >= BODY_JOINTS
            and self.root.shape == (3,)
            and np.isfinite([self.time, *self.root]).all()
            and np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3), atol=1e-2)
        ):
            raise HumorError("A pin's pose is not one of this body. Pin the limb again.")

    def frame(self, times: Float[np.ndarray, " T"]) -> int:
        return int(np.abs(times - self.time).argmin())

    def lies_on(self, times: Float[np.ndarray, " T"]) -> bool:
        return bool(np.abs(times - self.time).min() < 0.501 / frame_rate(times))

    def stored(self) -> dict[str, Any]:
        pose = self.rotations.tolist(), self.root.tolist()
        return keys.named(keys.PIN, self.time, self.joints, *pose)


@dataclass(frozen=True)
class Edits:
    """Where two disagree, the later one counts."""

    contacts: tuple[ContactEdit, ...] = ()
    pins: tuple[Pin, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.contacts or self.pins)

    def on_frames(self, times: Float[np.ndarray, " T"]) -> Edits:
        """The edits on these frames, without whatever later ones override."""
        contacts = []
        for side in SIDES:
            state = np.full(len(times), -1)
            for edit in self.contacts:
                state[edit.frames(times) & (edit.side == side)] = bool(edit.planted)
            contacts += [
                ContactEdit(side, float(times[first]), float(times[end - 1]), planted)
                for planted in (False, True)
                for first, end in runs(state == planted)
            ]
        pins, taken = [], set()
        for pin in reversed(self.pins):
            frame = pin.frame(times)
            joints = tuple(name for name in pin.joints if (frame, name) not in taken)
            taken |= {(frame, name) for name in joints}
            if joints and pin.lies_on(times):
                pins.insert(0, replace(pin, joints=joints))
        return Edits(tuple(contacts), tuple(pins))

    def retimed(self, time_map: Callable[[np.ndarray], np.ndarray]) -> Edits:
        spans = time_map(np.ravel([(edit.start, edit.end) for edit in self.contacts]))
        contacts = zip(self.contacts, spans.reshape(-1, 2).tolist(), strict=True)
        pins = zip(self.pins, time_map(np.array([p.time for p in self.pins])).tolist(), strict=True)
        return Edits(
            tuple(replace(edit, start=start, end=end) for edit, (start, end) in contacts),
            tuple(replace(pin, time=time) for pin, time in pins),
        )

    def to_json(self) -> str:
        contacts, pins = ([row.stored() for row in rows] for rows in (self.contacts, self.pins))
        names = (keys.VERSION, keys.CONTACT_EDITS, keys.PINS)
        return json.dumps(keys.named(names, keys.EDITS_VERSION, contacts, pins))

    @staticmethod
    def from_json(text: str) -> Edits:
        """An empty text holds no edits."""
        contacts, pins = [], []
        try:
            stored = json.loads(text.lstrip("\ufeff").strip() or "{}")
            if stored.get(keys.VERSION, 0) > keys.EDITS_VERSION:
                raise HumorError("The edits were made by a newer HuMoR. Update it.")
            for row in stored.get(keys.CONTACT_EDITS, ()):
                side, start, end, planted = keys.values_of(keys.CONTACT_EDIT, row)
                contacts.append(ContactEdit(side, float(start), float(end), planted))
            for row in stored.get(keys.PINS, ()):
                time, joints, *pose = keys.values_of(keys.PIN, row)
                pins.append(Pin(float(time), tuple(joints), *(np.array(p, float) for p in pose)))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise HumorError("The stored edits are damaged. Clear them and edit again.") from error
        return Edits(tuple(contacts), tuple(pins))


def edited_contacts(take: Take, edits: Edits) -> Float[np.ndarray, "T 8"]:
    """The take's contacts with the edits applied.

    A foot that was planted already keeps its roll from heel to toe. A newly planted one is flat.
    """
    contacts = take.contacts.copy()
    for edit in edits.contacts:
        frames, own = edit.frames(take.times), take.contacts[:, edit.columns]
        down = np.where(own.max(1, keepdims=True) > 0.5, own > 0.5, True)
        contacts[np.ix_(frames, edit.columns)] = down[frames] & bool(edit.planted)  # pyright: ignore
    return contacts
