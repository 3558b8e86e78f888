from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.options import Options
from .outputs import Layout, check_output
from .terminal import progress_bar, without_library_chatter


def detect(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A video, pictures, or another tool's 2D keypoints.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The .csv file to write.")],
    fps: Annotated[float | None, Option(help="The rate of an input that states none.")] = None,
    start: Annotated[float | None, Option(help="Begin at this second of the input.")] = None,
    end: Annotated[float | None, Option(help="Stop at this second of the input.")] = None,
    everybody: Annotated[
        bool, Option("--everybody", help="Write all people, not only the most prominent.")
    ] = False,
    layout: Layout = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Run the detector afresh.")] = False,
) -> None:
    """Write the detected keypoints to a CSV file, to correct them and reconstruct from it."""
    options = Options(fps=fps, start=start, end=end, layout=layout, use_cache=not no_cache)
    check_output(output, (".csv",), [source])
    with without_library_chatter(), progress_bar() as progress:
        progress("Loading", 0.0)
        from ..formats.keypoints.export import write_detections
        from ..perception import sources

        if everybody:
            people = sources.read_people(source, options, progress)
        else:
            people = [sources.read_observations(source, options, progress)]
    seen = Path(people[0].source)
    write_detections(people, output, seen if sources.is_footage(seen) else None)
    for note in people[0].notes:
        print(f"Note: {note}")
    count = "1 person" if len(people) == 1 else f"{len(people)} people"
    print(f"Wrote {output}: {len(people[0].times)} frames of {count}")
