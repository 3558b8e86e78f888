"""Reading a video or an image sequence: its facts, and its frames with their true times."""

import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ...core.camera import AS_PLAYED, FULL_FRAME_MM, Framing
from ...core.errors import HumorError
from ...core.resampling import RATE
from ..span import MAX_SECONDS, TIME_TOLERANCE
from .facts import VideoFacts
from .orientation import MAX_CONVERTED_SIDE
from .picture import Picture
from .sequence import find_sequence
from .stills import Stills
from .stream import Video, open_video
from .thinning import Thinning

_SEEK_SECONDS = 4.0  # beyond this, seeking is likely to cost less than decoding on


@dataclass(frozen=True)
class VideoInfo:
    size: tuple[int, int]  # width, height of the upright image, in square pixels
    rate: float  # nominal frames a second
    duration: float  # seconds
    rotation: int  # degrees clockwise that the stored image is rotated for display
    mirrored: bool  # whether it is then flipped left to right
    focal_px: float | None = None  # if the file states it
    files: tuple[Path, ...] = ()  # the pictures, if it is an image sequence


@dataclass(frozen=True, eq=False)
class Frame:
    time: float  # seconds from the video's first frame
    picture: Picture


def probe(path: Path, fps: float | None = None) -> VideoInfo:
    """`fps` is the rate of an image sequence. A video has its own."""
    with _open(path, fps) as source:
        return _describe(source)


def decoded_facts(path: Path) -> VideoFacts:
    with open_video(path) as video:
        frames = round(video.duration * video.rate)
        return VideoFacts(frames, video.rate, *video.orientation.size, video.focal_mm)


def check_span(
    path: Path, info: VideoInfo, start: float | None, end: float | None
) -> tuple[float, float]:
    """The part of the span that lies in the video."""
    first, last = start or 0.0, math.inf if end is None else end
    if not (0 <= first < last and first < info.duration):
        wanted = f"{first:g} s to " + ("the end" if end is None else f"{end:g} s")
        raise HumorError(
            f"{path}: has no frames from {wanted}. "
            f"Choose a start before the end, between 0 and {info.duration:.2f} s."
        )
    last = min(last, info.duration)
    if last - first > MAX_SECONDS:
        raise HumorError(
            f"{path}: {(last - first) / 60:.1f} minutes are over the limit of "
            f"{MAX_SECONDS // 60}. Choose a shorter range."
        )
    return first, last


def read_frames(
    path: Path,
    start: float | None = None,
    end: float | None = None,
    *,
    fps: float | None = None,
    longest_side: int = MAX_CONVERTED_SIDE,
    grey: bool = False,
    tick: Callable[[], None] = lambda: None,
    framing: Framing = AS_PLAYED,
    min_gap: float = 0.0,
) -> Generator[Frame, None, None]:
    """About RATE frames a second of the span. `tick` is called for skipped frames as well.

    Pictures are shrunk by a whole factor until they fit `longest_side`, and keep their coordinates.
    `grey` ones lack the axis of colours, and take a quarter of the time to make.
    """
    with _open(path, fps) as source:
        first, _ = check_span(path, _describe(source), start, end)
        thinning = Thinning(first, max(least_gap(source.rate), min_gap))
        for time, decoded in source.frames_from(first, thinning):
            tick()
            if end is not None and time > end + TIME_TOLERANCE:
                break
            if time - first > MAX_SECONDS:  # the header understated it
                raise HumorError(
                    f"{path}: is over the limit of {MAX_SECONDS // 60} minutes. "
                    "Choose a shorter range."
                )
            if thinning.takes(time):
                picture = source.orientation.picture(decoded(), longest_side, grey)
                yield Frame(time, picture.framed(framing))
        if thinning.last_taken == -math.inf:
            raise HumorError(f"{path}: has no frame in that range. Choose a longer range.")


def sample_frames(
    path: Path, first: float, last: float, count: int, **options: Any
) -> Generator[Frame, None, None]:
    """Up to `count` frames, spread over the span. Damage ends them, for a full pass to report."""
    step = (last - first) / count
    with suppress(HumorError):
        if step <= _SEEK_SECONDS:
            with closing(read_frames(path, first, last, min_gap=step, **options)) as frames:
                yield from islice(frames, count)
            return
        for number in range(count):
            with closing(read_frames(path, first + number * step, last, **options)) as frames:
                yield next(frames)


def least_gap(rate: float) -> float:
    """The least time between frames that are used.

    It lies half a frame short of a whole stride, so rounded timestamps still give an even one.
    """
    stride = round(rate / RATE)
    return (stride - 0.5) / rate if stride > 1 else 0.65 / RATE


def _describe(source: Video | Stills) -> VideoInfo:
    orientation = source.orientation
    return VideoInfo(
        orientation.size,
        source.rate,
        source.duration,
        orientation.rotation,
        orientation.mirrored,
        source.focal_mm and source.focal_mm / FULL_FRAME_MM * max(orientation.size),
        tuple(source.files) if isinstance(source, Stills) else (),
    )


def _open(path: Path, fps: float | None) -> AbstractContextManager[Video | Stills]:
    sequence = find_sequence(path)
    return nullcontext(Stills(sequence, fps or RATE)) if sequence else open_video(path)
