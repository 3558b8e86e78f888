from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from .terminal import progress_bar


def setup(
    wheels: Annotated[
        Path | None, Option(help="Take the detector's files from this folder, without the network.")
    ] = None,
) -> None:
    """Fetch the detector's files and check their hashes."""
    from ..environment.folders import models_folder
    from ..environment.setup import set_up

    warnings: list[str] = []
    with progress_bar() as progress:
        set_up(wheels=wheels, progress=progress, warn=warnings.append)
    print(f"HuMoR is set up. The detector is in {models_folder()}.")
    for warning in warnings:
        print(f"Note: {warning}")


def doctor() -> None:
    """List versions, devices and the last error. The exit code is 1 if something is missing."""
    from ..environment.doctor import as_text, diagnose

    findings = diagnose()
    print(as_text(findings))
    if not all(finding.ok for finding in findings):
        raise typer.Exit(1)
