"""The shipped weights and the baked body."""

from pathlib import Path

WEIGHTS_FOLDER = Path(__file__).parent
