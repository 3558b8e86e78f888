from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from .terminal import progress_bar


def setup(
    wheels: Annotated[
        Path | None, Option(help="Take the mediapipe wheel from this folder, without the network.")
    ] = None,
) -> None:
    """Fetch the detector's files and check their hashes."""
    from ..environment.folders import models_folder
    from ..environment.setup import set_up

    with progress_bar() as progress:
        set_up(wheels=wheels, progress=progress)
    print(f"HuMoR is set up. The detector is in {models_folder()}.")


def doctor() -> None:
    """List versions, devices and the last error. The exit code is 1 if something is missing."""
    from ..environment.doctor import as_text, diagnose

    findings = diagnose()
    print(as_text(findings))
    if not all(finding.ok for finding in findings):
        raise typer.Exit(1)
