"""pip, with the user's own sources and with progress."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..core.progress import Progress
from .processes import run

_OWN_SOURCE = re.compile(r"^\S*\.((extra-)?index-url|find-links|no-index)=", re.MULTILINE)
_FIRST_WITH_RAW_PROGRESS = (24, 1)


@dataclass(frozen=True)
class Pip:
    python: Path
    wheels: Path | None  # a folder that takes the place of every index
    progress: Progress

    def has_own_source(self, stage: str) -> bool:
        """Whether the user has said where packages come from."""
        return bool(self.wheels or _OWN_SOURCE.search(self._run(stage, "config", "list")))

    def fetch(self, stage: str, command: str, *arguments: str | Path) -> None:
        """Run `pip install` or `pip download`."""
        options: list[str | Path] = ["--no-input", "--only-binary=:all:"]
        if command == "install":
            options.append("--no-compile")  # Python later compiles the few files that it needs
        if self.wheels:
            options += ["--no-index", "--find-links", self.wheels.resolve().as_uri()]
        version = re.search(r"pip (\d+)\.(\d+)", self._run(stage, "--version"))
        if version and (int(version[1]), int(version[2])) >= _FIRST_WITH_RAW_PROGRESS:
            options += ["--progress-bar", "raw"]
        self._run(stage, command, *options, *arguments)

    def _run(self, stage: str, *arguments: str | Path) -> str:
        command = [self.python, "-m", "pip", "--disable-pip-version-check", *arguments]
        return run(command, PipProgress(stage, self.progress).read)


class PipProgress:
    """Turns pip's lines into progress. Only a download says how far it has come."""

    def __init__(self, stage: str, progress: Progress) -> None:
        self._stage, self._progress = stage, progress
        self._shown, self._fraction = stage, 0.0

    def read(self, line: str) -> None:
        if download := re.match(r"Downloading (?:\S*/)?(\w+)-\S+\.whl ", line):
            self._shown, self._fraction = f"Downloading {download[1]}", 0.0
        elif count := re.match(r"Progress (\d+) of ([1-9]\d*)", line):
            self._fraction = int(count[1]) / int(count[2])
        elif line.startswith("Installing collected"):
            self._shown, self._fraction = self._stage, 0.0
        self._progress(self._shown, self._fraction)
