"""A video file's stream: opening it safely, seeking in it, and noticing damage."""

from __future__ import annotations

import stat
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path

import av
from av.container import InputContainer
from av.error import FFmpegError, InvalidDataError
from av.stream import Disposition

from ...core.errors import HumorError
from ...core.resampling import RATE
from ..file_kinds import unread_kind
from .lens import stated_focal_mm, track_tags
from .orientation import DECODER_OPTIONS, Orientation, check_size
from .thinning import Thinning, UnusedPackets

MAX_FILE_BYTES = 10**12  # an hour of 4K ProRes
MAX_RATE = 500  # a header that states more gives its clock's ticks, not its frames
MAX_BAD_PACKETS = 30
MAX_MISSING_SECONDS = 0.5  # between the end that the header states and the end of the data

# Only containers that hold their own frames: no playlist or script that names other files or URLs.
_CONTAINERS = "mov,matroska,avi,gif,apng,mpegts,mpeg,flv,ogg,asf,mxf,dv,nut,ivf,yuv4mpegpipe"
_MATROSKA, _MATROSKA_SEGMENT = b"\x1aE\xdf\xa3", b"\x18S\x80g"
_HEAD_BYTES = 128
_OPEN_OPTIONS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}


@contextmanager
def open_video(path: Path) -> Iterator[Video]:
    with ExitStack() as stack:
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if path.is_dir() else "no ordinary file"
                raise HumorError(f"{path}: is {kind}. Choose a video file.")
            if status.st_size == 0:
                raise HumorError(f"{path}: is empty. Copy or export it again.")
            if status.st_size > MAX_FILE_BYTES:
                raise HumorError(f"{path}: is over the limit of 1 TB. Export a part of it.")
            # A file object, so that FFmpeg never takes a name for a URL or a pattern.
            file = stack.enter_context(path.open("rb"))
        except FileNotFoundError as error:
            raise HumorError(f"{path}: does not exist. Check the path.") from error
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise HumorError(f"{path}: cannot be read ({cause}). Check the path.") from error
        try:
            head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
            looks_like_video = head[4:8] == b"ftyp" or head.startswith(_MATROSKA)
            if _stated_size(head) > status.st_size:
                raise _truncated(path)
            try:
                container = av.open(
                    file, "r", container_options=_OPEN_OPTIONS, metadata_errors="replace"
                )
            except (FFmpegError, OSError) as error:
                raise _truncated(path) if looks_like_video else _no_video(path) from error
            stack.enter_context(container)
            yield stack.enter_context(closing(Video(path, container, status.st_size)))
        except (FFmpegError, OSError) as error:
            raise _damaged(path) from error


class Video:
    """The video stream of an open file."""

    def __init__(self, path: Path, container: InputContainer, file_size: int) -> None:
        self._path, self._container = path, container
        streams = [
            stream
            for stream in container.streams.video
            if not stream.disposition & Disposition.attached_pic
        ]
        if not streams:
            raise _no_video(path)
        self._stream = stream = max(
            streams, key=lambda s: bool(s.disposition & Disposition.default)
        )
        if stream.codec_context is None:
            raise HumorError(f"{path}: has a codec that cannot be decoded. Export it as H.264.")
        self._check_header(file_size)
        stream.codec_context.options = dict(DECODER_OPTIONS)
        # FFmpeg's own threads decode ahead while the caller works. Each holds a frame: few will do.
        stream.thread_type = "AUTO"
        stream.codec_context.thread_count = 3
        stated = [float(rate) for rate in (stream.guessed_rate, stream.average_rate) if rate]
        self.rate = next((rate for rate in stated if rate <= MAX_RATE), float(RATE))
        tags = chain(stream.metadata.items(), container.metadata.items(), track_tags(path))
        self.focal_mm = stated_focal_mm(tags)

        self._start_decoding()
        self._head = list(islice(self._decoded, 2))
        if not self._head:
            raise _damaged(path)
        if len(self._head) == 1:
            raise HumorError(f"{path}: is a still picture. Choose a video.")
        self._origin, frame = self._head[0]
        self.orientation = Orientation(path, frame, float(stream.sample_aspect_ratio or 1))
        self.duration = self._duration()

    def close(self) -> None:
        self._decoded.close()
        self._head.clear()

    def frames_from(
        self, start: float, thinning: Thinning | None = None
    ) -> Iterator[tuple[float, Callable[[], av.VideoFrame]]]:
        """Each frame's time and what gives it, beginning at or before `start`.

        Frames that `thinning` would not take may be missing.
        """
        # Containers without an index land late, so aim ever earlier until a landing is in time.
        lead = 0.0
        while start > 1 or not self._head:
            self._seek(start - lead)
            self._head = list(islice(self._decoded, 1))
            if (self._head and self._head[0][0] - self._origin <= start) or lead > start:
                break
            lead = max(4 * lead, 2.0)
        if thinning and self._head and not self._head[0][1].interlaced_frame:
            self._unused.thin(replace(thinning), self._origin)
        for time, frame in chain(self._head, self._decoded):
            yield time - self._origin, lambda frame=frame: frame

    def sound(self) -> Iterator[tuple[float, av.AudioFrame]]:
        """The frames of the first sound track that can be decoded, with their times."""
        for track in [track for track in self._container.streams.audio if track.codec_context][:1]:
            self._seek(0.0)
            for frame in self._container.decode(track):
                yield (frame.time or 0.0) - self._origin, frame

    def _seek(self, time: float) -> None:
        self.close()
        self._container.seek(round((self._origin + time) / self._tick), stream=self._stream)
        self._start_decoding()

    def _start_decoding(self) -> None:
        self._unused, self._data_end = UnusedPackets(self._tick), 0.0
        self._decoded = self._decode()

    @property
    def _tick(self) -> float:
        return float(self._stream.time_base or 1 / self.rate)

    def _check_header(self, file_size: int) -> None:
        stream = self._stream
        if stream.codec_context is None:
            raise HumorError(
                f"{self._path}: uses a codec that cannot be decoded. Export it as an H.264 MP4."
            )
        check_size(self._path, stream.codec_context.width, stream.codec_context.height)
        index = stream.index_entries
        if len(index) and (last := index[len(index) - 1]).pos + last.size > file_size:
            raise _truncated(self._path)

    def _duration(self) -> float:
        if self._stream.duration:
            return self._stream.duration * self._tick
        if self._container.duration:
            return self._container.duration / av.time_base
        # Browsers and screen recorders state none.
        self._seek(0.0)
        packets = self._container.demux(self._stream)
        last = max((packet.pts * self._tick for packet in packets if packet.pts), default=0.0)
        self._seek(0.0)
        self._head = list(islice(self._decoded, 1))
        return max(last - self._origin, 0.0) + 1 / self.rate

    def _stated_end(self) -> float:
        """Where the header says that the data ends, in the containers that say so truthfully."""
        kind = self._container.format.name
        if kind == "avi":
            return self._stream.frames * self._tick
        if kind.startswith("matroska") or kind == "flv":
            return (self._container.duration or 0) / av.time_base
        return 0.0

    def _packets(self) -> Iterator[av.Packet]:
        for packet in self._container.demux():
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None and packet.time_base:
                end = float((stamp + (packet.duration or 0)) * packet.time_base)
                self._data_end = max(self._data_end, end)
            if packet.stream.index == self._stream.index:
                yield packet

    def _decode(self) -> Generator[tuple[float, av.VideoFrame], None, None]:
        """Frames from the present position, with times on the file's own clock."""
        bad_packets, time, codec = 0, -1 / self.rate, self._stream.codec_context
        # AVI stores no display times, and FFmpeg's estimates of them go wrong with B-frames.
        decode_times_only = self._container.format.name == "avi"
        packets = zip(self._packets(), repeat(False))
        # These hold one frame in each packet. In HEVC, a non-reference frame may still be needed.
        if codec.name == "h264" and self._container.format.name.startswith(("mov", "matroska")):
            packets = self._unused.marked(self._packets())
        for packet, is_unused in packets:
            codec.skip_frame = "NONREF" if is_unused else "DEFAULT"
            try:
                frames = self._stream.decode(packet)
            except InvalidDataError:
                bad_packets += 1
                if bad_packets > MAX_BAD_PACKETS:
                    raise
                continue
            for frame in frames:
                stamp = frame.dts if decode_times_only else frame.best_effort_timestamp
                time = time + 1 / self.rate if stamp is None else stamp * self._tick
                yield time, frame
        if 0 < self._data_end < self._stated_end() - max(MAX_MISSING_SECONDS, 2 / self.rate):
            raise _truncated(self._path)


def _stated_size(head: bytes) -> int:
    """The length that a Matroska file claims, so that a cut shows at once. Else 0."""
    before, found, after = head.partition(_MATROSKA_SEGMENT)
    if not (head.startswith(_MATROSKA) and found and after):
        return 0
    width = 9 - after[0].bit_length()  # the first set bit ends the number's own length
    unknown = 2 ** (7 * width) - 1
    size = int.from_bytes(after[:width], "big") & unknown
    return 0 if size == unknown else len(before + found) + width + size


def _no_video(path: Path) -> HumorError:
    if kind := unread_kind(path):
        return HumorError(f"{path}: {kind}")
    return HumorError(
        f"{path}: is not a video. Choose an MP4, MOV, MKV, WebM, AVI or GIF file, "
        "or one of a series of numbered pictures."
    )


def _truncated(path: Path) -> HumorError:
    return HumorError(f"{path}: is truncated: its end is missing. Copy or export the video again.")


def _damaged(path: Path) -> HumorError:
    return HumorError(f"{path}: is damaged and cannot be decoded. Copy or export the video again.")
