"""Finding the bars around a video's scene: black, of another colour, or a blurred copy of it.

A bar has no fine detail, ends at a straight seam, and has a partner on the opposite side.
"""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from ...core.camera import NO_BARS, Bars
from .decode import Frame, sample_frames
from .picture import Picture
from .thinning import Thinning

SAMPLES = 8
SIDE = 960  # of the pictures that are searched: their longer one
BLACK = 24  # of 255
STEP = 5  # grey levels across a seam
DETAIL = 8  # grey levels of second difference, which neither blur nor compression leaves
MAX_DETAIL = 0.02  # of a bar's pixels, which leaves room for a caption or a logo
MIN_SEAM, MIN_BLACK_SEAM = 0.5, 0.3  # of its length; a dark scene hides much of a black one
MIN_BAR = 0.01  # of the picture's side
MIN_SCENE = 0.22  # likewise; a portrait video in a 21:9 frame takes 0.24
MAX_ASPECT = 3.0
_SYMMETRY = 3  # pixels by which opposite bars may differ, unless both are black
_NEAR = 2  # pixels by which two estimates of one bar differ

Greys = Int[np.ndarray, "N H W"]


class BarSamples:
    """Small grey pictures from all over a span, and the bars that last through them."""

    def __init__(self, first: float, last: float) -> None:
        self._thinning, self._size = Thinning(first, (last - first) / SAMPLES), (0, 0)
        self._greys: list[UInt8[np.ndarray, "H W"]] = []

    def offer(self, frame: Frame) -> None:
        """For a pass through every frame, as it plays."""
        if len(self._greys) < SAMPLES and self._thinning.takes(frame.time):
            self.add(frame.picture)

    def add(self, picture: Picture) -> None:
        self._size = size = picture.size
        small = np.maximum(np.multiply(size, min(SIDE / max(size), 1)).round(), 1).astype(int)
        grey = picture.small_grey(max(picture.rgb.shape)).upright(tuple(small.tolist()))
        if np.ptp(grey) > BLACK:  # a fade says nothing
            self._greys.append(grey)

    def bars(self, strictness: float = 1.0) -> Bars:
        if not self._greys:
            return NO_BARS
        found = bars_in(np.array(self._greys, np.int16), strictness)
        left, top, right, bottom = np.ceil(self._scale * found).astype(int).tolist()
        return left, top, right, bottom

    def rule_out_bars(self) -> bool:
        """Whether the first one does. It may hide much of a seam that the others show."""
        return len(self._greys) == 1 and self.bars(0.4) == NO_BARS

    def corrected(self, expected: Bars) -> Bars:
        """The expected bars, unless the samples show clearly other ones."""
        found = self.bars()
        is_near = self._greys and (abs(np.subtract(found, expected)) <= _NEAR * self._scale).all()
        return expected if is_near else found

    @property
    def _scale(self) -> Float[np.ndarray, " 4"]:
        return np.tile(np.divide(self._size, self._greys[0].shape[::-1]), 2)


def find_bars(
    path: Path,
    first: float,
    last: float,
    fps: float | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Bars:
    """Those that last through the span. A video without any costs one frame."""
    samples = BarSamples(first, last)
    frames = sample_frames(path, first, last, SAMPLES, fps=fps, grey=True, tick=tick)
    with closing(frames):
        for frame in frames:
            samples.add(frame.picture)
            if samples.rule_out_bars():
                return NO_BARS
    return samples.bars()


def bars_in(greys: Greys, strictness: float = 1.0) -> Bars:
    height, width = greys.shape[1:]
    top, bottom = _side_bars(greys.swapaxes(1, 2), strictness)
    left, right = _side_bars(greys[:, top : height - bottom], strictness)
    if left and not top:  # with bars all round, the upper seam spans only the scene
        top, bottom = _side_bars(greys[..., left : width - right].swapaxes(1, 2), strictness)
    sides = width - left - right, height - top - bottom
    return (left, top, right, bottom) if max(sides) <= MAX_ASPECT * min(sides) else NO_BARS


def _side_bars(greys: Greys, strictness: float) -> tuple[int, int]:
    """The widths of the left and the right bar."""
    width = greys.shape[2]
    if min(greys.shape[1:]) < 16:
        return 0, 0
    left_seam, left_plain, left_black = _from_the_left(greys)
    right_seam, right_plain, right_black = _from_the_left(greys[..., ::-1])
    lefts = np.flatnonzero(left_plain & (np.arange(width) >= MIN_BAR * width))[:, None]
    rights = np.flatnonzero(right_plain & (np.arange(width) >= MIN_BAR * width))[None]
    black = left_black[lefts] & right_black[rights]
    symmetric = np.abs(lefts - rights) <= _SYMMETRY
    seams = (left_seam[lefts] + right_seam[rights]) / 2
    weaker = np.minimum(left_seam[lefts], right_seam[rights])
    found = symmetric & (weaker >= strictness * MIN_SEAM)
    found |= black & (np.where(symmetric, seams, weaker) >= strictness * MIN_BLACK_SEAM)
    found &= lefts + rights <= (1 - MIN_SCENE) * width
    if not found.any():
        return 0, 0
    # The outermost of the clearest seams, and one more, since scaling has smeared it.
    row, column = np.argwhere(found & (seams >= 0.95 * seams[found].max()))[0]
    return int(lefts[row, 0]) + 1, int(rights[0, column]) + 1


def _from_the_left(
    greys: Greys,
) -> tuple[Float[np.ndarray, " W"], Bool[np.ndarray, " W"], Bool[np.ndarray, " W"]]:
    """For a bar of each width: how much of its seam shows, whether it is plain, and if black."""
    rows = greys[:, ::3]
    steps = np.abs(rows[..., 2:] - rows[..., :-2])
    seam = np.zeros(greys.shape[2])
    outside = np.maximum.reduce([steps[..., 4:-2], steps[..., 2:-4], steps[..., :-6]])
    seam[8:] = (steps[..., 6:] > STEP + 2 * outside).mean((0, 1))
    above, middle, below = greys[:, :-2:3], greys[:, 1:-1:3], greys[:, 2::3]
    detailed = np.abs(above - 2 * middle + below) > DETAIL
    return seam, _worst_share(detailed) <= MAX_DETAIL, _worst_share(rows > BLACK) <= MAX_DETAIL


def _worst_share(marked: Bool[np.ndarray, "N H W"]) -> Float[np.ndarray, " W"]:
    """In any frame, of the pixels left of each column, less the two that a seam smears."""
    shares = marked.mean(1).cumsum(1) / np.arange(1, marked.shape[2] + 1)
    return np.r_[np.zeros(3), shares.max(0)[:-3]]
