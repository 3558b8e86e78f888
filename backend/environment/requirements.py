"""The packages that the backend needs."""

import re
from pathlib import Path

REQUIREMENTS_FILE = Path(__file__).with_name("requirements.txt")


def requirements() -> dict[str, str]:
    """Each package's name, and its requirement as pip takes it."""
    lines = [line.strip() for line in REQUIREMENTS_FILE.read_text(encoding="utf-8").splitlines()]
    return {name[0]: line for line in lines if (name := re.match(r"[\w.-]+", line))}
