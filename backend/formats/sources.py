"""Any input as observations. Its kind is told by its content."""

from pathlib import Path

from ..errors import HumorError
from ..observations import Observations
from ..progress import Progress, silent
from ..reconstruct.options import Options
from ..video.observe import observe_video
from .clouds import cloud_folder, read_clouds
from .openpose import read_openpose
from .openpose_files import NoClip, is_frame, is_zip
from .text import decode_text, peek
from .trc import is_trc, read_trc

_INPUTS = "a video, OpenPose's JSON files, a TRC file, or a folder of PLY files or depth PNGs"


def read_people(path: Path, options: Options, progress: Progress = silent) -> list[Observations]:
    """Everybody in an input, the most prominent first. There is at least one."""
    return [_read(path, options, progress)]


def read_observations(path: Path, options: Options, progress: Progress = silent) -> Observations:
    """The person that the options name, or else the most prominent one."""
    people = read_people(path, options, progress)
    number = options.person or 1
    if not 1 <= number <= len(people):
        raise HumorError(
            f"{path}: has no person {number}. Choose one from 1 to {len(people)}, or another range."
        )
    return people[number - 1]


def _read(path: Path, options: Options, progress: Progress) -> Observations:
    """A video, OpenPose keypoints, TRC markers or point clouds, cut to the options' range."""
    start = peek(path)
    if start is not None and (folder := cloud_folder(path)):
        return read_clouds(folder, options, progress)
    if start is not None and (path.is_dir() or is_zip(path)):
        try:
            return read_openpose(path, options, progress)
        except NoClip as error:
            raise HumorError(f"{path}: holds no frames. Choose {_INPUTS}.") from error
    text = decode_text(start or b"")
    if text and not {"\0", "\1"} & set(text):
        if is_trc(text):
            return read_trc(path, options, progress)
        if is_frame(text):
            return read_openpose(path, options, progress)
        if not text.startswith("YUV4MPEG"):  # the one kind of video that can look like text
            raise HumorError(f"{path}: is not a video, nor text of a known kind. Choose {_INPUTS}.")
    # The video's reader also explains a path that is missing, empty or unreadable.
    return observe_video(
        path, start=options.start, end=options.end, use_cache=options.use_cache, progress=progress
    )
