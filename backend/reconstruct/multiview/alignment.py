"""The pose and the time offset of one camera against another, from the person whom both see.

Each camera's points may slide along their rays, as far as it is unsure of their depth. Unlike
triangulation, that holds at any angle between the cameras.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares

from ...body.skeleton import KEYPOINT, KEYPOINT_NAMES
from ...core.filters import gaussian_smooth
from ...core.resampling import RATE, resample_cubic
from ...core.rotations import closest_rotation, dot, length, rotvec_to_matrix, unit
from .lifting import Lifted
from .triangulation import ROOT_DEPTH_SIGMA, ROOT_SIGMA

# The face's and the feet's other points would only repeat these ones' errors.
COMPARED = [
    KEYPOINT[name]
    for name in KEYPOINT_NAMES
    if not name.endswith(("eye", "ear", "heel", "small_toe"))
]
FEWEST_FRAMES, FEWEST_POINTS = 8, 4  # that both cameras must share
LOG_ZOOM_SIGMA = 0.25
_MOST_FRAMES = 60
_CORRELATED_SECONDS = 1.0  # in which a detector repeats its errors
_CAUCHY_SCALE = 2.0
_OFFSET_SIGMA = 0.1  # seconds from the offset at which the search begins
_DEPTH_SLACK = 2.0  # times the sigma of MotioNet's depths, whose timing is loose
_SEARCH = np.arange(-5, 6) * 0.5 / RATE
# Frames. Interpolation averages noise, which would favour offsets between frames unless it is
# smoothed first. What changes more slowly than the second is taken for the detector's drift.
_SMOOTH_FRAMES, _DRIFT_FRAMES = 0.7, 15.0


class Alignment(NamedTuple):
    rotation: Float[np.ndarray, "3 3"]  # from the other camera's axes to the first's
    position: Float[np.ndarray, " 3"]  # of the other camera
    log_zooms: Float[np.ndarray, " 2"]  # of both lenses, from the assumed ones
    offset: float  # added to the other camera's times
    misfit: float = 0.0  # a keypoint's usual residual, in sigmas
    drift: float = 0.0  # a large residual of the body's centre, as a camera that moves leaves

    @property
    def pose(self) -> Float[np.ndarray, "4 4"]:
        return np.block([[self.rotation, self.position[:, None]], [np.eye(4)[3]]])


def shared_times(first: Lifted, other: Lifted, offset: float, most: int) -> Float[np.ndarray, " N"]:
    """Some of the first camera's at which both see the person."""
    both = first.confidence * other.at(first.times - offset).confidence
    times = first.times[np.count_nonzero(both > 0.05, axis=1) >= FEWEST_POINTS]
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]


def align(
    first: Lifted, other: Lifted, offset: float, *, timed: bool = False, zooms: bool = True
) -> Alignment | None:
    """`timed` keeps the offset, and `zooms` frees the lenses. None if they share too little."""
    times = shared_times(first, other, offset, _MOST_FRAMES)
    if len(times) < FEWEST_FRAMES:
        return None
    a, b = first.at(times), other.at(times - offset)
    weights, smooth = a.confidence * b.confidence, gaussian_smooth(other.points, _SMOOTH_FRAMES)
    centred = (view.points - _centres(view.points, weights) for view in (a, b))
    start = closest_rotation(np.einsum("tk,tka,tkb->ab", weights, *centred))
    pivots = [_centres(view.points, weights).mean(0)[0] for view in (a, b)]
    unknown = [zooms and not view.focal_known for view in (a, b)]
    free = np.array([True] * 6 + unknown + [not timed])
    independent = min(1 + np.ptp(times) / _CORRELATED_SECONDS, len(times)) / len(times)

    def unpacked(values: np.ndarray) -> Alignment:
        every = np.zeros(len(free))
        every[free] = values
        rotation, log_zooms = rotvec_to_matrix(every[:3]) @ start, every[6:8]
        ours, theirs = np.multiply(pivots, np.exp(np.outer(log_zooms, [0, 0, 1])))
        position = ours - rotation @ theirs + every[3:6]
        return Alignment(rotation, position, log_zooms, offset + every[8] * _OFFSET_SIGMA)

    def gaps(found: Alignment) -> Float[np.ndarray, "N K+1 3"]:
        points = resample_cubic(other.times, smooth, times - found.offset)
        return _gaps(a, b._replace(points=points), found)

    def residuals(values: np.ndarray) -> np.ndarray:
        found = unpacked(values)
        priors = [*found.log_zooms / LOG_ZOOM_SIGMA, (found.offset - offset) / _OFFSET_SIGMA]
        return np.r_[np.sqrt(independent) * _robust(gaps(found)).ravel(), priors]

    solved = least_squares(residuals, np.zeros(free.sum()), method="lm", ftol=2e-3, max_nfev=80)
    found = unpacked(solved.x)
    left = gaps(found)
    squares = np.square(_robust(left)).sum() / (weights.sum() + len(times))
    drift = np.quantile(length(left[:, -1]), 0.8)
    return found._replace(misfit=float(np.sqrt(squares)), drift=float(drift))


def finely_timed(first: Lifted, other: Lifted, found: Alignment) -> tuple[float, float]:
    """The offset by the quick part of the motion, and its standard error.

    A detector's slow errors would pass for a lead or a lag.
    """
    shared = shared_times(first, other, found.offset, len(first.times))
    if len(shared) < FEWEST_FRAMES:
        return found.offset, np.inf
    times = first.times[(first.times >= shared[0]) & (first.times <= shared[-1])]
    a, b = (
        view._replace(
            points=gaussian_smooth(view.points, _SMOOTH_FRAMES),
            sigmas=view.sigmas * [1, _DEPTH_SLACK],
        )
        for view in (first, other)
    )
    ours, theirs = a.at(times), b.at(times - found.offset)

    def quick_gaps(offset: float) -> Float[np.ndarray, "N K+1 3"]:
        points = resample_cubic(b.times, b.points, times - offset)
        gaps = _gaps(ours, theirs._replace(points=points), found)
        return gaps - gaussian_smooth(gaps, _DRIFT_FRAMES)

    return _best_offset(quick_gaps, found.offset)


def _best_offset(
    gaps_at: Callable[[float], Float[np.ndarray, "N K 3"]], start: float
) -> tuple[float, float]:
    """By a search, since noise in the velocities would stall Gauss-Newton.

    The error comes from how far keypoints and seconds disagree on the minimum.
    """
    offsets, sizes = start + _SEARCH, length(gaps_at(start))
    scale = _CAUCHY_SCALE * np.median(sizes[sizes > 0]) + 1e-9
    seconds = np.arange(0, len(sizes), RATE)
    losses = (np.log1p((length(gaps_at(offset)) / scale) ** 2) for offset in offsets)
    costs = np.array([np.add.reduceat(loss, seconds).ravel() for loss in losses])
    best = int(costs.sum(1).argmin())
    if not 0 < best < len(offsets) - 1:
        return start, np.inf
    before, at, after = costs[best - 1 : best + 2]
    curvature, step = (before - 2 * at + after).sum(), _SEARCH[1] - _SEARCH[0]
    shift = (before - after).sum() / 2 / curvature
    slopes = (after - before) / 2 + shift * (before - 2 * at + after)
    return float(offsets[best] + shift * step), float(length(slopes) / curvature * step)


def _centres(
    points: Float[np.ndarray, "N K 3"], weights: Float[np.ndarray, "N K"]
) -> Float[np.ndarray, "N 1 3"]:
    weights = weights + 1e-9
    return (weights / weights.sum(1, keepdims=True))[:, None] @ points


def _zoomed(points: Float[np.ndarray, "N K 3"], log_zoom: float) -> Float[np.ndarray, "N K 3"]:
    """Through a longer lens, the same picture shows a person who is further away."""
    if not log_zoom:
        return points
    zoom, depths = np.exp(log_zoom), points[..., 2:].clip(0.1)
    further = np.maximum(depths + depths.mean(1, keepdims=True) * (zoom - 1), 0.1)
    return points * further / depths / [zoom, zoom, 1]


def _gaps(a: Lifted, b: Lifted, found: Alignment) -> Float[np.ndarray, "N K+1 3"]:
    """In sigmas: of each keypoint from the body's centre, and last of the centre."""
    weights = a.confidence * b.confidence
    ours = _zoomed(a.points, found.log_zooms[0])
    theirs = _zoomed(b.points, found.log_zooms[1]) @ found.rotation.T
    centres = [_centres(points, weights) for points in (ours, theirs)]
    distances = [length(centre) for centre in centres]
    apart, slides = _closest(
        centres[0] - centres[1] - found.position,
        [unit(centre) for centre in centres],
        np.sqrt(2) * ROOT_SIGMA,
        [ROOT_DEPTH_SIGMA * distance for distance in distances],
    )
    # A body that slides along its rays changes its size. Only the ratio counts, lest both shrink.
    growth = np.exp((slides[0] / distances[0] - slides[1] / distances[1]).clip(-1, 1) / 2)[
        ..., None
    ]
    gaps, _ = _closest(
        (ours - centres[0]) * growth - (theirs - centres[1]) / growth,
        [unit(ours), unit(theirs)],
        np.hypot(a.sigmas[..., 0], b.sigmas[..., 0]),
        [a.sigmas[..., 1], b.sigmas[..., 1]],
    )
    seen = np.column_stack([weights, np.minimum(weights.sum(1), 1)])
    return np.concatenate([gaps, apart], 1) * np.sqrt(seen)[..., None]


def _closest(
    gaps: Float[np.ndarray, "N K 3"],
    sights: list[Float[np.ndarray, "N K 3"]],
    across: Float[np.ndarray, "N K"] | float,
    along: list[Float[np.ndarray, "N K"]],
) -> tuple[Float[np.ndarray, "N K 3"], list[Float[np.ndarray, "N K"]]]:
    """The gaps between two points in sigmas, and how far each slides along its sight to meet."""
    (u, v), cosine = sights, dot(*sights)[..., 0]
    p, q = (1 + (across / sigma) ** 2 for sigma in along)
    on_u, on_v = dot(gaps, u)[..., 0], dot(gaps, v)[..., 0]
    first = (cosine * on_v - q * on_u) / (p * q - cosine**2)
    second = (p * on_v - cosine * on_u) / (p * q - cosine**2)
    rest = gaps + first[..., None] * u - second[..., None] * v
    # Stretched to the Mahalanobis distance, whose square is the product of the two.
    stretch = np.sqrt(dot(gaps, rest).clip(0) / (dot(rest, rest) + 1e-18))
    return rest * stretch / np.asarray(across)[..., None], [first, second]


def _robust(gaps: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3"]:
    """Shortened, so that their squares are the Cauchy loss."""
    squares = dot(gaps, gaps) / _CAUCHY_SCALE**2 + 1e-12
    return gaps * np.sqrt(np.log1p(squares) / squares)
