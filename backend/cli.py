"""The `humor` command. Each command imports its own libraries, so help and refusals are quick."""

import os
import re
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .errors import HumorError
from .formats.npz import read_take, write_take
from .messages import MAX_SEED
from .reconstruct.options import METHODS, Options
from .take import Take
from .terminal import progress_bar, without_library_chatter
from .training.recipes import MODELS, train_model

BAD_INPUT = 2
_TAKE_SUFFIXES = (".npz", ".bvh")

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Output = Annotated[Path, Option("--output", "-o", help="The take to write: .npz or .bvh.")]
Preview = Annotated[Path | None, Option(help="Also draw the take into this .mp4 file.")]
Device = Annotated[str | None, Option(help="cpu, cuda, cuda:1 or mps. Default: the best there is.")]


@app.callback(invoke_without_command=True)
def humor(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """Turn a video of a person into the motion of a body."""
    if version:
        print(metadata.version("humor-backend"))
        raise typer.Exit
    if not context.invoked_subcommand:
        context.fail("Missing command.")


@app.command()
def reconstruct(
    source: Annotated[
        Path,
        Argument(
            metavar="INPUT",
            help="A video, an OpenPose folder or zip, a TRC file, or a folder of PLY or depth PNG.",
        ),
    ],
    output: Output,
    method: Annotated[str, Option(help=f"{' or '.join(METHODS)}.")] = Options.method,
    fps: Annotated[float | None, Option(help="The rate of an input that states none.")] = None,
    size: Annotated[
        str | None, Option(metavar="WxH", help="The image size of an input that states none.")
    ] = None,
    focal_px: Annotated[float | None, Option(help="The focal length in pixels.")] = None,
    height: Annotated[float | None, Option(help="The person's height in metres.")] = None,
    start: Annotated[float | None, Option(help="Begin at this second of the input.")] = None,
    end: Annotated[float | None, Option(help="Stop at this second of the input.")] = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Run the detector afresh.")] = False,
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Reconstruct the motion in a video, in keypoints, in markers or in point clouds."""
    options = Options(
        method=method.lower(),
        fps=fps,
        size=None if size is None else _parse_size(size),
        focal_px=focal_px,
        height=height,
        start=start,
        end=end,
        use_cache=not no_cache,
        device=device,
    )
    if not os.path.lexists(source):
        raise HumorError(f"{source}: does not exist. Check the path.")
    _check_outputs(output, preview, [source])
    with without_library_chatter(), progress_bar() as progress:
        progress("Loading", 0.0)
        from .reconstruct import job

        take = job.reconstruct(source, options, progress)
    _save(take, output, preview)


@app.command()
def generate(
    output: Output,
    seconds: Annotated[float, Option(help="How much motion to make up.")] = 5.0,
    seed: Annotated[int, Option(min=0, max=MAX_SEED, help="Each gives another motion.")] = 0,
    source: Annotated[
        Path | None, Option("--from", metavar="TAKE", help="Carry on from the end of this .npz.")
    ] = None,
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Make up motion with the HuMoR prior, from nothing or from the end of a take."""
    begun = read_take(source) if source else None
    _check_outputs(output, preview, [source, Path(begun.source)] if source and begun else [])
    with progress_bar() as progress:
        progress("Loading", 0.0)
        from .reconstruct import generate as prior

        if begun:
            take = prior.extend(begun, seconds, seed, device=device, progress=progress)
        else:
            take = prior.generate(seconds, seed, device=device, progress=progress)
    _save(take, output, preview, footage=False)  # which would end before the new motion begins


@app.command()
def train(
    model: Annotated[str, Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")],
    data: Annotated[Path, Option(help="A folder of BVH motion capture.")],
    folder: Annotated[
        Path, Option("--output", "-o", help="The folder for the weights and the checkpoint.")
    ] = Path("runs"),
    steps: Annotated[int | None, Option(min=1, help="Default: as for the shipped weights.")] = None,
    device: Device = None,
) -> None:
    """Train a network, or carry on from its checkpoint."""
    if not os.path.lexists(data):
        raise HumorError(f"{data}: does not exist. Give a folder of BVH motion capture.")
    with _writing(folder):
        tempfile.TemporaryFile(dir=next(filter(Path.exists, [folder, *folder.parents]))).close()
    weights = train_model(model.lower(), data, folder, steps, device)
    print(f"Wrote {weights}. To use it, set HUMOR_WEIGHTS to {weights.parent}.")


@app.command()
def setup(
    wheels: Annotated[
        Path | None, Option(help="Take the mediapipe wheel from this folder, without the network.")
    ] = None,
) -> None:
    """Fetch the detector's files and check their hashes."""
    from .environment.folders import models_folder
    from .environment.setup import set_up

    with progress_bar() as progress:
        set_up(wheels=wheels, progress=progress)
    print(f"HuMoR is set up. The detector is in {models_folder()}.")


@app.command()
def doctor() -> None:
    """List what is installed. The exit code is 1 if something is missing."""
    from .environment.doctor import diagnose

    findings = diagnose()
    width = max(len(finding.name) for finding in findings)
    for finding in findings:
        print(f"{'ok ' if finding.ok else 'BAD'}  {finding.name:{width}}  {finding.value}")
    if not all(finding.ok for finding in findings):
        raise typer.Exit(1)


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code."""
    try:
        return app(arguments, prog_name="humor", standalone_mode=False) or 0
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "humor")
        message = f"{error.format_message()} See `{command} --help`."
    except HumorError as error:
        message = str(error)
    except MemoryError:
        message = "There is not enough memory. Choose a shorter range with --start and --end."
    print("humor:", *message.splitlines(), file=sys.stderr)
    return BAD_INPUT


def _parse_size(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"\s*(\d{1,9})\s*[xX\u00d7]\s*(\d{1,9})\s*", text)):
        raise HumorError(f"The size is {text!r}. Give width and height in pixels, as in 1920x1080.")
    return int(sides[1]), int(sides[2])


def _check_outputs(output: Path, preview: Path | None, inputs: Sequence[Path]) -> None:
    _check_output(output, _TAKE_SUFFIXES, inputs)
    if preview:
        _check_output(preview, (".mp4",), inputs)


def _check_output(path: Path, suffixes: Collection[str], inputs: Sequence[Path]) -> None:
    if path.suffix.lower() not in suffixes:
        raise HumorError(f"{path}: is no format to write. End the name in {' or '.join(suffixes)}.")
    with _writing(path):
        if path.exists() and not path.is_file():
            raise HumorError(f"{path}: exists and is no ordinary file. Choose another name.")
        tempfile.TemporaryFile(dir=path.parent).close()
    for given in inputs:
        with suppress(OSError, ValueError):
            if path.samefile(given):
                raise HumorError(f"{path}: is an input, which would be lost. Choose another name.")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HumorError(
            f"{path}: cannot be written ({error.strerror}). Choose a writable folder that exists."
        ) from error


def _save(take: Take, output: Path, preview: Path | None, *, footage: bool = True) -> None:
    """The take comes first, so that stopping the slower preview does not lose it."""
    if output.suffix.lower() == ".bvh":
        from .formats.bvh_writer import write_bvh

        write_bvh(take, output)
    else:
        write_take(take, output)
    for note in take.notes:
        print(f"Note: {note}")
    print(f"Wrote {output}: {len(take.times)} frames, {take.times[-1] - take.times[0]:.1f} s")
    if preview:
        from .video.preview import write_preview

        with progress_bar() as progress:
            write_preview(take if footage else replace(take, source=""), preview, progress)
        print(f"Wrote {preview}")
