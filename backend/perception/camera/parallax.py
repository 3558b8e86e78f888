"""How a camera turned, from the corners that it saw, and whether it also travelled.

Focal lengths and errors are in units of the picture's longer side.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from ...body.kinematics import rotate
from ...core.rotations import rotvec_to_matrix, unit
from .features import SIDE, Stretch

if TYPE_CHECKING:
    from jaxtyping import Float

    Turns = Float[np.ndarray, "F 3 3"]  # from the first frame's axes to each frame's

PIXEL = 1 / SIDE
STILL_WITHIN = 0.5 * PIXEL
# What no turn explains of the nearer corners. A standing operator's sway stays under it.
TRAVELS_FROM = 4 * PIXEL
FOCALS = np.geomspace(0.35, 5, 41)
_NARROWEST = 0.08  # corners that huddle closer are a shadow or a thing, not the background
_TELLING_SHIFT = 0.06  # a pan this wide shows the lens
_STEPS = 25
_SMOOTH_FRAMES = 15
_FLOOR_TRIES, _FEWEST_ON_FLOOR, _ON_FLOOR_WITHIN = 300, 10, 0.04


class Move(NamedTuple):
    turns: Turns
    travels: bool = False
    # If corners lie on a floor: its up, and the camera's places in units of its first height.
    floor: tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "F 3"]] | None = None
    doubtful: bool = False  # it travels so little that it may be an operator's sway


def is_still(stretch: Stretch) -> bool:
    """Whether most corners stay put, or they are too close together to speak for the camera."""
    return stays_put(stretch) or stretch.places[0].std(0).max() < _NARROWEST


def stays_put(stretch: Stretch) -> bool:
    return _staying(stretch, STILL_WITHIN) > 0.5


def is_disturbed_still(stretch: Stretch, focal: float) -> bool:
    """Whether a good part of the corners stay put while others go ways that no turn explains.

    Those are on bystanders, shadows and reflections. Far scenery from a dolly looks the same.
    """
    if _staying(stretch, 2 * STILL_WITHIN) < 0.25:
        return False
    return _unexplained(stretch, focal) > 2 * STILL_WITHIN


def _staying(stretch: Stretch, within: float) -> float:
    """The least share of the corners, in any frame, that are this near their first place."""
    shifts = np.linalg.norm(stretch.places - stretch.places[0], axis=-1)
    return float((((shifts < within) & stretch.seen).sum(1) / stretch.seen.sum(1)).min())


def solve_move(stretch: Stretch, focal: float) -> Move:
    turns = _turns(stretch, focal)
    unexplained = _worst(_errors(stretch, focal, turns), stretch)
    if unexplained > TRAVELS_FROM / 2:
        bundle = _Bundle(stretch, focal, turns)
        if _worst(bundle.adjust(), stretch) < unexplained / 3:
            floor, turns = bundle.floor(), bundle.turns_on_a_smooth_path()
            return Move(turns, True, floor, doubtful=unexplained <= TRAVELS_FROM)
    return Move(turns)


def without_sway(moves: Sequence[Move], follows: Sequence[bool]) -> list[Move]:
    """Doubtful travel counts only as part of a way that is certain somewhere.

    `follows` tells for each move whether it begins where the one before it ends.
    """
    ways = np.cumsum([not (move.travels and on) for move, on in zip(moves, follows, strict=True)])
    certain = ways[[move.travels and not move.doubtful for move in moves]]
    return [m if way in certain else Move(m.turns) for m, way in zip(moves, ways, strict=True)]


def focal_of_pans(stretches: Sequence[Stretch], usual: float) -> float:
    """The focal length under which the wide pans are pure turns. `usual` if none tells better."""
    totals = np.zeros(len(FOCALS))
    for whole in stretches:
        shifts = np.linalg.norm(whole.places - whole.places[0], axis=-1)
        widest = int(np.argmax((shifts * whole.seen).sum(1) / whole.seen.sum(1)))
        if np.median(shifts[widest, whole.seen[widest]]) > _TELLING_SHIFT:
            pair = Stretch(*(part[[0, widest]] for part in whole))
            if min(_unexplained(pair, f) for f in FOCALS[::5]) < 2 * TRAVELS_FROM:
                errors = np.array([_unexplained(pair, f) for f in FOCALS])
                totals += errors * (errors.min() < TRAVELS_FROM / 2)
    best = int(totals.argmin())
    if not 0 < best < len(FOCALS) - 1 or np.interp(usual, FOCALS, totals) < 1.3 * totals[best]:
        return usual
    return float(FOCALS[best])


def _unexplained(stretch: Stretch, focal: float) -> float:
    """The error that is left if the camera only turns."""
    return _worst(_errors(stretch, focal, _turns(stretch, focal)), stretch)


def _rays(stretch: Stretch, focal: float) -> Float[np.ndarray, "F N 3"]:
    return np.concatenate([stretch.places / focal, np.ones_like(stretch.places[..., :1])], -1)


def _turns(stretch: Stretch, focal: float) -> Turns:
    """Kabsch's, with less and less say for the corners that disagree."""
    rays, weights = unit(_rays(stretch, focal)), stretch.seen.astype(float)
    turns = np.zeros((len(rays), 3, 3))
    for doubt in (16, 8, 4, 2, 1, 1, 1):
        u, _, vt = np.linalg.svd((rays * weights[..., None]).mT @ rays[0])
        u[..., 2] *= np.linalg.det(u @ vt)[:, None]
        turns = u @ vt
        errors = focal * np.linalg.norm(rays[0] @ turns.mT - rays, axis=-1)
        weights = stretch.seen / (1 + (errors / (doubt * PIXEL)) ** 2)
    return turns


def _errors(stretch: Stretch, focal: float, turns: Turns) -> Float[np.ndarray, "F N"]:
    points = _rays(stretch, focal)[0] @ turns.mT
    shown = focal * points[..., :2] / np.maximum(points[..., 2:], 0.05)
    return np.linalg.norm(shown - stretch.places, axis=-1)


def _worst(errors: Float[np.ndarray, "F N"], stretch: Stretch) -> float:
    """In the worst frame, the error that a quarter of the corners exceed."""
    ranked = np.sort(np.where(stretch.seen, errors, np.inf), 1)
    return float(ranked[np.arange(len(ranked)), 3 * stretch.seen.sum(1) // 4].max())


class _Bundle:
    """Each frame's turn and shift, and each corner's nearness (1 / depth), in any scale."""

    def __init__(self, stretch: Stretch, focal: float, turns: Turns) -> None:
        self._stretch, self._focal, self._rays = stretch, focal, _rays(stretch, focal)[0]
        self._turns, self._shifts = turns, np.zeros((len(turns), 3))
        # A flat scene has two solutions. Starting with the lower corners nearer picks the floor.
        self._nearness = 1 + 2 * stretch.places[0, :, 1].clip(-0.4, 0.4)

    def adjust(self) -> Float[np.ndarray, "F N"]:
        """Gauss-Newton, with the frames eliminated first. Returns the errors that are left."""
        for doubt in np.geomspace(20, 0.5, _STEPS) * PIXEL:
            errors, by_frame, by_corner = self._linearised(doubt)
            rows = by_frame.reshape(len(errors), -1, 6)
            inverses = np.linalg.inv(rows.mT @ rows + 1e-6 * np.eye(6))
            pulls = rows.mT @ errors.reshape(len(errors), -1, 1)
            links = np.einsum("fncp,fnc->fpn", by_frame, by_corner)
            carried, count = inverses @ links, len(self._nearness)
            stiffness = (by_corner**2).sum((0, 2))
            reduced = np.diag(1.0001 * stiffness + doubt**2)
            reduced -= links.reshape(-1, count).T @ carried.reshape(-1, count)
            pull = (by_corner * errors).sum((0, 2)) - (carried * pulls).sum((0, 1))
            nearer = np.maximum(-np.linalg.solve(reduced, pull), -self._nearness)
            steps = -(inverses @ pulls)[..., 0] - carried @ nearer
            self._turns = rotvec_to_matrix(steps[:, :3]) @ self._turns
            self._shifts += steps[:, 3:]
            self._nearness += nearer
        return np.linalg.norm(self._shown()[0] - self._stretch.places, axis=-1)

    def floor(self) -> tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "F 3"]] | None:
        """The plane below the camera on which most corners lie, with few beyond it (RANSAC)."""
        errors = np.linalg.norm(self._shown()[0] - self._stretch.places, axis=-1)
        seen = self._stretch.seen
        sure = (seen.mean(0) > 0.3) & ((errors * seen).max(0) < 3 * PIXEL) & (self._nearness > 0)
        if sure.sum() < _FEWEST_ON_FLOOR:
            return None
        # On a plane, a corner's nearness is its ray times the normal over the camera's height.
        rays, nearness = self._rays[sure], self._nearness[sure]
        triples = np.random.default_rng(0).choice(
            len(rays), (_FLOOR_TRIES, 3), p=nearness**2 / (nearness**2).sum()
        )
        planes = (np.linalg.pinv(rays[triples]) @ nearness[triples, None])[..., 0]
        beyond = planes @ rays.T / nearness - 1
        lying = (np.abs(beyond) < _ON_FLOOR_WITHIN) & (unit(planes)[:, 1:2] > 0.4)
        best = lying[np.argmax(lying.sum(1) - (beyond > 0.2).sum(1) * lying.any(1))]
        if best.sum() < _FEWEST_ON_FLOOR:
            return None
        plane = np.linalg.lstsq(rays[best], nearness[best])[0]
        return -unit(plane), -rotate(self._turns.mT, self._shifts) * np.linalg.norm(plane)

    def turns_on_a_smooth_path(self) -> Turns:
        """The fit keeps a camera's path smooth, so all of the shake must be in its turns."""
        if len(self._shifts) > _SMOOTH_FRAMES:
            self._shifts = np.asarray(savgol_filter(self._shifts, _SMOOTH_FRAMES, 2, axis=0))
            for _ in range(3):
                errors, by_frame, _ = self._linearised(2 * PIXEL)
                rows = by_frame[..., :3].reshape(len(errors), -1, 3)
                pulls = rows.mT @ errors.reshape(len(errors), -1, 1)
                steps = -np.linalg.solve(rows.mT @ rows + 1e-6 * np.eye(3), pulls)[..., 0]
                self._turns = rotvec_to_matrix(steps) @ self._turns
        return self._turns

    def _shown(self) -> tuple[Float[np.ndarray, "F N 2"], Float[np.ndarray, "F N 1"]]:
        points = self._rays @ self._turns.mT + self._nearness[:, None] * self._shifts[:, None]
        depths = np.maximum(points[..., 2:], 0.05)
        return self._focal * points[..., :2] / depths, depths

    def _linearised(
        self, doubt: float
    ) -> tuple[
        Float[np.ndarray, "F N 2"], Float[np.ndarray, "F N 2 6"], Float[np.ndarray, "F N 2"]
    ]:
        """The errors and their slopes by each frame's and each corner's unknowns, weighted."""
        shown, depths = self._shown()
        errors = shown - self._stretch.places
        weights = self._stretch.seen[..., None] / np.hypot(
            1, np.linalg.norm(errors, axis=-1, keepdims=True) / doubt
        )
        by_point = self._focal * np.eye(2, 3) - shown[..., None] * [0, 0, 1]
        by_point *= (weights / depths)[..., None]
        by_turn = np.cross((self._rays @ self._turns.mT)[:, :, None], by_point)
        by_frame = np.concatenate([by_turn, by_point * self._nearness[:, None, None]], -1)
        return errors * weights, by_frame, np.einsum("fncx,fx->fnc", by_point, self._shifts)
