"""A camera's rotation from its feature tracks, and whether it also translates.

Focal lengths and errors are in units of the picture's longer side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.rotations import closest_rotation, rotate, rotvec_to_matrix, unit
from .features import SIDE, FeatureTracks

Rotations = Float[np.ndarray, "F 3 3"]  # from the first frame's axes to each frame's

PIXEL = 1 / SIDE
STILL_WITHIN = 0.5 * PIXEL
# What no rotation explains of the nearer corners. A standing operator's sway stays under it.
MIN_PARALLAX = 4 * PIXEL
FOCALS = np.geomspace(0.35, 5, 41)
_MIN_EXTENT = 0.08  # corners that huddle closer are a shadow or a thing, not the background
_MIN_PAN = 0.06  # a pan this wide determines the focal length
_STEPS = 25
_SMOOTH_FRAMES = 15
_FLOOR_TRIES, _MIN_ON_FLOOR, _ON_FLOOR_WITHIN = 300, 10, 0.04


class RelativeMotion(NamedTuple):
    rotations: Rotations
    translates: bool = False
    # If corners lie on a floor: its up, and the camera's positions in units of its first height.
    floor: tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "F 3"]] | None = None
    ambiguous: bool = False  # it translates so little that it may be an operator's sway


def is_still(tracks: FeatureTracks) -> bool:
    """Whether most corners stay put, or they are too close together to speak for the camera."""
    return is_static(tracks) or tracks.positions[0].std(0).max() < _MIN_EXTENT


def is_static(tracks: FeatureTracks) -> bool:
    return _static_fraction(tracks, STILL_WITHIN) > 0.5


def is_disturbed_still(tracks: FeatureTracks, focal: float) -> bool:
    """Whether a good part of the corners stay put while others move as no rotation explains.

    Those are on bystanders, shadows and reflections. Far scenery from a dolly looks the same.
    """
    if _static_fraction(tracks, 2 * STILL_WITHIN) < 0.25:
        return False
    return _parallax(tracks, focal) > 2 * STILL_WITHIN


def _static_fraction(tracks: FeatureTracks, within: float) -> float:
    """The least fraction of the corners, in any frame, that are this near their first position."""
    static = (tracks.displacements < within) & tracks.seen
    return float((static.sum(1) / tracks.seen.sum(1)).min())


def solve_motion(tracks: FeatureTracks, focal: float) -> RelativeMotion:
    rotations = _rotations(tracks, focal)
    bundle = _BundleAdjustment(tracks, focal, rotations)
    parallax = bundle.error()
    if parallax > MIN_PARALLAX / 2:
        bundle.adjust()
        if bundle.error() < parallax / 3:
            floor, rotations = bundle.floor(), bundle.rotations_for_smooth_trajectory()
            return RelativeMotion(rotations, True, floor, ambiguous=parallax <= MIN_PARALLAX)
    return RelativeMotion(rotations)


def without_sway(
    motions: Sequence[RelativeMotion], follows: Sequence[bool]
) -> list[RelativeMotion]:
    """An ambiguous translation counts only within a run of them that is certain somewhere.

    `follows` tells for each motion whether it begins where the one before it ends.
    """
    runs = np.cumsum([not (m.translates and on) for m, on in zip(motions, follows, strict=True)])
    is_certain = np.isin(runs, runs[[m.translates and not m.ambiguous for m in motions]])
    return [m if is_certain[n] else RelativeMotion(m.rotations) for n, m in enumerate(motions)]


def focal_of_pans(intervals: Sequence[FeatureTracks], usual: float) -> float:
    """The focal length under which the wide pans are pure rotations, or else `usual`."""
    totals = np.zeros(len(FOCALS))
    for whole in intervals:
        widest = int(np.argmax((whole.displacements * whole.seen).sum(1) / whole.seen.sum(1)))
        if np.median(whole.displacements[widest, whole.seen[widest]]) > _MIN_PAN:
            pair = FeatureTracks(*(part[[0, widest]] for part in whole))
            if min(_parallax(pair, f) for f in FOCALS[::5]) < 2 * MIN_PARALLAX:
                errors = np.array([_parallax(pair, f) for f in FOCALS])
                totals += errors * (errors.min() < MIN_PARALLAX / 2)
    best = int(totals.argmin())
    if not 0 < best < len(FOCALS) - 1 or np.interp(usual, FOCALS, totals) < 1.3 * totals[best]:
        return usual
    return float(FOCALS[best])


def _parallax(tracks: FeatureTracks, focal: float) -> float:
    """The error that is left if the camera only rotates."""
    return _BundleAdjustment(tracks, focal, _rotations(tracks, focal)).error()


def _rays(tracks: FeatureTracks, focal: float) -> Float[np.ndarray, "F N 3"]:
    return np.concatenate([tracks.positions / focal, np.ones_like(tracks.positions[..., :1])], -1)


def _rotations(tracks: FeatureTracks, focal: float) -> Rotations:
    """Kabsch's algorithm, reweighted by a Cauchy loss of shrinking scale."""
    rays, weights = unit(_rays(tracks, focal)), tracks.seen.astype(float)
    rotations = np.zeros((len(rays), 3, 3))
    for scale in (16, 8, 4, 2, 1, 1, 1):
        rotations = closest_rotation((rays * weights[..., None]).mT @ rays[0])
        errors = focal * np.linalg.norm(rays[0] @ rotations.mT - rays, axis=-1)
        weights = tracks.seen / (1 + (errors / (scale * PIXEL)) ** 2)
    return rotations


class _BundleAdjustment:
    """Each frame's rotation and translation, and each corner's inverse depth, in any scale."""

    def __init__(self, tracks: FeatureTracks, focal: float, rotations: Rotations) -> None:
        self._tracks, self._focal, self._rays = tracks, focal, _rays(tracks, focal)[0]
        self._rotations, self._translations = rotations, np.zeros((len(rotations), 3))
        # A flat scene has two solutions. Starting with the lower corners nearer picks the floor.
        self._inverse_depths = 1 + 2 * tracks.positions[0, :, 1].clip(-0.4, 0.4)

    def error(self) -> float:
        """In the worst frame, the reprojection error that a quarter of the corners exceed."""
        ranked = np.sort(np.where(self._tracks.seen, self._errors(), np.inf), 1)
        return float(ranked[np.arange(len(ranked)), 3 * self._tracks.seen.sum(1) // 4].max())

    def adjust(self) -> None:
        """Gauss-Newton, with the Schur complement of the frames."""
        for scale in np.geomspace(20, 0.5, _STEPS) * PIXEL:
            errors, by_frame, by_corner = self._linearised(scale)
            rows = by_frame.reshape(len(errors), -1, 6)
            inverses = np.linalg.inv(rows.mT @ rows + 1e-6 * np.eye(6))
            gradients = rows.mT @ errors.reshape(len(errors), -1, 1)
            coupling = np.einsum("fncp,fnc->fpn", by_frame, by_corner)
            eliminated, count = inverses @ coupling, len(self._inverse_depths)
            diagonal = (by_corner**2).sum((0, 2))
            reduced = np.diag(1.0001 * diagonal + scale**2)
            reduced -= coupling.reshape(-1, count).T @ eliminated.reshape(-1, count)
            gradient = (by_corner * errors).sum((0, 2)) - (eliminated * gradients).sum((0, 1))
            depth_steps = np.maximum(-np.linalg.solve(reduced, gradient), -self._inverse_depths)
            steps = -(inverses @ gradients)[..., 0] - eliminated @ depth_steps
            self._rotations = rotvec_to_matrix(steps[:, :3]) @ self._rotations
            self._translations += steps[:, 3:]
            self._inverse_depths += depth_steps

    def floor(self) -> tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "F 3"]] | None:
        """The plane below the camera on which most corners lie, with few beyond it (RANSAC)."""
        errors, seen = self._errors(), self._tracks.seen
        reliable = (seen.mean(0) > 0.3) & ((errors * seen).max(0) < 3 * PIXEL)
        reliable &= self._inverse_depths > 0
        if reliable.sum() < _MIN_ON_FLOOR:
            return None
        # On a plane, a corner's inverse depth is its ray times the normal over the camera's height.
        rays, inverse = self._rays[reliable], self._inverse_depths[reliable]
        odds = inverse**2 / (inverse**2).sum()
        triples = np.random.default_rng(0).choice(len(rays), (_FLOOR_TRIES, 3), p=odds)
        planes = (np.linalg.pinv(rays[triples]) @ inverse[triples, None])[..., 0]
        beyond = planes @ rays.T / inverse - 1
        inliers = (np.abs(beyond) < _ON_FLOOR_WITHIN) & (unit(planes)[:, 1:2] > 0.4)
        best = inliers[np.argmax(inliers.sum(1) - (beyond > 0.2).sum(1) * inliers.any(1))]
        if best.sum() < _MIN_ON_FLOOR:
            return None
        plane = np.linalg.lstsq(rays[best], inverse[best])[0]
        return -unit(plane), -rotate(self._rotations.mT, self._translations) * np.linalg.norm(plane)

    def rotations_for_smooth_trajectory(self) -> Rotations:
        """The fit keeps a camera's trajectory smooth, so all of the shake must be rotation."""
        from scipy.signal import savgol_filter  # slow to import, and seldom needed

        if len(self._translations) > _SMOOTH_FRAMES:
            smooth = savgol_filter(self._translations, _SMOOTH_FRAMES, 2, axis=0)
            self._translations = np.asarray(smooth)
            for _ in range(3):
                errors, by_frame, _ = self._linearised(2 * PIXEL)
                rows = by_frame[..., :3].reshape(len(errors), -1, 3)
                gradients = rows.mT @ errors.reshape(len(errors), -1, 1)
                steps = -np.linalg.solve(rows.mT @ rows + 1e-6 * np.eye(3), gradients)[..., 0]
                self._rotations = rotvec_to_matrix(steps) @ self._rotations
        return self._rotations

    def _errors(self) -> Float[np.ndarray, "F N"]:
        return np.linalg.norm(self._project()[0] - self._tracks.positions, axis=-1)

    def _project(self) -> tuple[Float[np.ndarray, "F N 2"], Float[np.ndarray, "F N 1"]]:
        shifts = self._inverse_depths[:, None] * self._translations[:, None]
        points = self._rays @ self._rotations.mT + shifts
        depths = np.maximum(points[..., 2:], 0.05)
        return self._focal * points[..., :2] / depths, depths

    def _linearised(
        self, scale: float
    ) -> tuple[
        Float[np.ndarray, "F N 2"], Float[np.ndarray, "F N 2 6"], Float[np.ndarray, "F N 2"]
    ]:
        """The weighted errors, and their Jacobians by each frame's and each corner's variables."""
        projected, depths = self._project()
        errors = projected - self._tracks.positions
        lengths = np.linalg.norm(errors, axis=-1, keepdims=True)
        weights = self._tracks.seen[..., None] / np.hypot(1, lengths / scale)
        by_point = self._focal * np.eye(2, 3) - projected[..., None] * [0, 0, 1]
        by_point *= (weights / depths)[..., None]
        by_rotation = np.cross((self._rays @ self._rotations.mT)[:, :, None], by_point)
        by_frame = np.concatenate([by_rotation, by_point * self._inverse_depths[:, None, None]], -1)
        return errors * weights, by_frame, np.einsum("fncx,fx->fnc", by_point, self._translations)
