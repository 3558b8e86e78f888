import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    source: Annotated[
        Path, Argument(metavar="TAKE", help="A take's .npz, or the BVH of any humanoid.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure how physically plausible a motion is."""
    from ..batch.outcome import stored_metrics
    from ..formats.motions import read_motion
    from ..motion.metrics import METRICS

    metrics = stored_metrics(read_motion(source))
    if as_json:
        print(json.dumps({name: round(value, 4) for name, value in metrics.items()}))
        return
    for name, (label, unit) in METRICS.items():
        print(f"{label:17}{metrics[name]:8.2f} {unit}")
