"""A range of a video: its bars, its rotation, and the tracker's passes through it."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..core.camera import NO_BARS, Bars, Framing
from ..core.progress import Progress
from ..core.threads import read_ahead
from ..formats.video.bars import BarSamples, find_bars
from ..formats.video.decode import Frame, check_span, probe, read_frames, sample_frames
from .detector import Detector
from .people import Detection
from .tracking import track_people
from .tracks import Track
from .unstable import UnstablePictures
from .upright import shows_somebody_upright

READ_AHEAD = 4  # frames
LONGEST_GUESS = 30.0  # seconds; sampling a longer range for bars costs little beside tracking it
CONTEXT_SECONDS, CONTEXT_FRAMES = 60.0, 16  # to each side of a range, to see which way is up


class Footage:
    def __init__(
        self,
        path: Path,
        start: float | None,
        end: float | None,
        fps: float | None,
        detector: Detector,
        progress: Progress,
    ) -> None:
        self.path, self.fps, self.detector, self.progress = path, fps, detector, progress
        self.info = probe(path, fps)
        self.source = (self.info.files[0] if self.info.files else path).absolute()
        self.span = check_span(path, self.info, start, end)
        self._end = end  # as it was given: a header may understate the length
        self.reading = partial(progress, "Reading the video", 0)
        self.rotation = 0
        self.bars: Bars | None = None  # as the video plays; the first pass finds them
        self._bar_samples: BarSamples | None = None  # while the bars are a guess

    @property
    def framing(self) -> Framing:
        return Framing(bars=self.bars or NO_BARS).turned(self.rotation)

    def frames(self, start: float, end: float) -> Iterator[Frame]:
        """As the tracker sees them: turned, and without bars."""
        return read_frames(self.path, start, end, fps=self.fps, framing=self.framing)

    def is_upright_elsewhere(self) -> bool:
        """Whether the video, as it plays, shows somebody upright before or after the range."""
        first, last = self.span
        sides = [(max(first - CONTEXT_SECONDS, 0), first)]
        sides += [(last, min(last + CONTEXT_SECONDS, self.info.duration))]
        options = {"fps": self.fps, "tick": self.reading, "framing": self.framing}
        for start, end in sides:
            with closing(sample_frames(self.path, start, end, CONTEXT_FRAMES, **options)) as frames:
                if start < end and shows_somebody_upright(frames, self.detector):
                    return True
        return False

    def track(
        self,
        stage: str,
        unstable: UnstablePictures,
        listen: Callable[[Frame], None] = lambda _: None,
        *,
        everybody: bool = False,
        guide: Mapping[int, Detection] | None = None,
    ) -> list[Track]:
        """One pass through the frames, each of which `listen` gets too, on the decoder's thread."""
        (first, last), done = self.span, 0.0

        def tick() -> None:
            self.progress(stage, min(max(done, 0.0), 1.0))

        def read(check: Callable[[], None]) -> Generator[Frame, None, None]:
            played = read_frames(self.path, first, self._end, fps=self.fps, tick=check)
            with closing(played):
                for frame in played:
                    listen(frame := self._framed(frame, check))
                    yield frame

        def tracked(index: int, frame: Frame, tracks: list[Track]) -> None:
            nonlocal done
            done = (frame.time - first) / (last - first)
            unstable.add(index, frame, tracks)

        with closing(read_ahead(read, tick, READ_AHEAD)) as frames:
            options = {"everybody": everybody, "guide": guide, "listener": tracked}
            tracks = track_people(frames, tick, self.detector, **options)
        self.progress(stage, 1.0)
        return tracks

    def confirm_bars(self) -> bool:
        """After a pass. If its guess was wrong, the bars are corrected for another."""
        guess, samples, self._bar_samples = self.bars, self._bar_samples, None
        self.bars = samples.corrected(guess) if samples and guess else guess
        return self.bars == guess

    def _framed(self, frame: Frame, tick: Callable[[], None]) -> Frame:
        if self._bar_samples:
            self._bar_samples.offer(frame)
        elif self.bars is None:
            self.bars = self._first_bars(frame, tick)
        return replace(frame, picture=frame.picture.framed(self.framing))

    def _first_bars(self, frame: Frame, tick: Callable[[], None]) -> Bars:
        """Those of the first frame, if it shows them plainly: that spares a decoding."""
        samples = BarSamples(*self.span)
        samples.offer(frame)
        if samples.rule_out_bars():
            return NO_BARS
        if self.span[1] - self.span[0] <= LONGEST_GUESS and any(guess := samples.bars()):
            self._bar_samples = samples
            return guess
        return find_bars(self.path, *self.span, self.fps, tick)
