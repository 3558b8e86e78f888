"""Telling a tripod from a few frames of the detector's pass, to spare decoding a second time."""

from __future__ import annotations

from ...formats.video.decode import Frame
from .features import View, follow_background, grey_view
from .parallax import stays_put

_FIRST_GAP_SECONDS = 0.3
_MOST_VIEWS = 256


class Glances:
    """Small pictures, evenly spread over however many frames come."""

    def __init__(self) -> None:
        self._views: list[View] = []
        self._gap = _FIRST_GAP_SECONDS
        self._last: Frame | None = None

    def add(self, frame: Frame) -> None:
        self._last = frame
        if not self._views or frame.time - self._views[-1].time >= self._gap:
            self._views.append(grey_view(frame))
            self._last = None
        if len(self._views) > _MOST_VIEWS:
            self._views, self._gap = self._views[::2], 2 * self._gap

    def show_a_tripod(self) -> bool:
        """False in any doubt: at a cut, on a plain wall, or if people hide much."""
        views = self._views + ([grey_view(self._last)] if self._last else [])
        steps = 0
        for stretch in follow_background(views):
            if not stays_put(stretch):
                return False
            steps += len(stretch.times) - 1
        return steps == len(views) - 1
