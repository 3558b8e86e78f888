"""Corners of the background, followed from frame to frame. People are left out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from ...formats.video.decode import Frame

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, UInt8

SIDE = 480  # of the pictures that are searched: their longer one
CORNERS, FEWEST_CORNERS = 120, 12
LONGEST_STRETCH = 60  # frames
_FAINTEST = 1e-4  # a corner's strength; sensor noise on a plain wall stays under it
_WINDOW, _LEVELS = (15, 15), 3
_LARGEST_MISMATCH = 20  # grey levels


class View(NamedTuple):
    time: float
    grey: UInt8[np.ndarray, "H W"]
    people: Float[np.ndarray, "P 2 2"]  # each one's least and greatest x and y, in these pixels
    opens_shot: bool = False


class Stretch(NamedTuple):
    """Frames that show the corners found in their first. It may share that with the one before."""

    times: Float[np.ndarray, " F"]
    places: Float[np.ndarray, "F N 2"]  # from the picture's centre, in units of its longer side
    seen: Bool[np.ndarray, "F N"]


def grey_view(frame: Frame) -> View:
    """With nobody masked."""
    size = np.maximum(np.multiply(frame.picture.size, SIDE) // max(frame.picture.size), 1)
    small = frame.picture.upright(tuple(size.tolist()))
    grey = small if small.ndim == 2 else cv2.cvtColor(small, cv2.COLOR_RGB2GRAY)
    return View(frame.time, grey, np.zeros((0, 2, 2)))


def follow_background(views: Iterable[View]) -> Iterator[Stretch]:
    follower = None
    for view in views:
        if follower and not view.opens_shot and follower.follow(view) and not follower.spent:
            continue
        if follower and len(follower.times) > 1:
            yield follower.stretch()
        follower = _Follower(view)
    if follower and len(follower.times) > 1:
        yield follower.stretch()


class _Follower:
    def __init__(self, view: View) -> None:
        corners = _corners(view)
        self.times, self._places, self._seen = [view.time], [corners], [np.ones(len(corners), bool)]
        self._reference, self._anchors = view.grey, corners

    @property
    def spent(self) -> bool:
        return len(self.times) > LONGEST_STRETCH or self._seen[-1].mean() < 0.5

    def follow(self, view: View) -> bool:
        """Whether enough of the corners were found again."""
        places, seen = self._places[-1].copy(), self._seen[-1].copy()
        if seen.sum() < FEWEST_CORNERS:
            return False
        places[seen], found, mismatch = cv2.calcOpticalFlowPyrLK(
            *(self._reference, view.grey, self._anchors[seen], places[seen]),
            winSize=_WINDOW,
            maxLevel=_LEVELS,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        seen[seen] = (found.ravel() == 1) & (mismatch.ravel() < _LARGEST_MISMATCH)
        inside = (places[:, None] > view.people[:, 0]) & (places[:, None] < view.people[:, 1])
        seen &= ~inside.all(2).any(1)  # pyright: ignore
        seen &= ((places > 3) & (places < np.subtract(view.grey.shape[::-1], 4))).all(1)
        if seen.sum() < FEWEST_CORNERS:
            return False
        # While the camera rests, every frame is compared with the same one, so nothing drifts.
        if (np.abs(places - self._anchors)[seen].max(1) > 1).mean() > 0.25:
            self._reference, self._anchors = view.grey, places
        self.times.append(view.time)
        self._places.append(places)
        self._seen.append(seen)
        return True

    def stretch(self) -> Stretch:
        size = np.array(self._reference.shape[::-1])
        places = (np.array(self._places) + 0.5 - size / 2) / size.max()
        return Stretch(np.array(self.times), places, np.array(self._seen))


def _corners(view: View) -> Float[np.ndarray, "N 2"]:
    mask = np.full_like(view.grey, 255)
    for low, high in view.people.round().astype(int).tolist():
        cv2.rectangle(mask, low, high, 0, -1)
    corners, strengths = cv2.goodFeaturesToTrackWithQuality(
        view.grey, CORNERS, 0.002, SIDE / 24, mask, blockSize=5
    )
    if corners is None:
        return np.zeros((0, 2), np.float32)
    return corners.reshape(-1, 2)[np.ravel(strengths) > _FAINTEST]
