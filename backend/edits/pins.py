"""Pins that last through changes of shape, detail and floor.

A stored pin has its pelvis's turn in the world before any levelling. Its `root` is the pelvis's
offset from the motion under the edits, in leg lengths.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..body.skeleton import BODY_JOINTS, JOINT
from ..cleanup.edits import Pin
from ..motion.rescale import leg_length

if TYPE_CHECKING:
    from jaxtyping import Float

    from ..take import Take


def stored_pin(pin: Pin, under: Take, floor: Float[np.ndarray, "4 4"]) -> Pin:
    offset = (pin.root - under.root[_frame(under, pin)]) / leg_length(under.rest_joints)
    return _turned(replace(pin, root=offset), floor[:3, :3].T)


def placed_pin(stored: Pin, under: Take, floor: Float[np.ndarray, "4 4"]) -> Pin:
    pin = _turned(stored, floor[:3, :3])
    root = under.root[_frame(under, pin)] + pin.root * leg_length(under.rest_joints)
    return replace(pin, root=root)


def with_poses(take: Take, pins: Iterable[Pin]) -> Take:
    """Each placed pin's bones on its own frame and no other: how it looks until it is solved."""
    rotations, root = take.rotations.copy(), take.root.copy()
    for pin in pins:
        frame, joints = _frame(take, pin), [JOINT[name] for name in pin.joints]
        rotations[frame, joints] = pin.rotations[joints]
        if 0 in joints:
            root[frame] = pin.root
    return replace(take, rotations=rotations, root=root)


def _turned(pin: Pin, turn: Float[np.ndarray, "3 3"]) -> Pin:
    rotations = pin.rotations[:BODY_JOINTS].copy()
    rotations[0] = turn @ rotations[0]
    return replace(pin, rotations=rotations, root=turn @ pin.root)


def _frame(take: Take, pin: Pin) -> int:
    return int(np.abs(take.times - pin.time).argmin())
