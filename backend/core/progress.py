"""How a long job tells of its progress and learns that it is cancelled."""

from collections.abc import Callable

# Takes the stage's name and how much of that stage is done, from 0 to 1. It may raise Cancelled,
# so a job calls it several times a second.
Progress = Callable[[str, float], None]
# For work that has no fraction to tell. It may raise Cancelled too.
Tick = Callable[[], None]


def silent(stage: str, fraction: float) -> None:
    """The Progress of a job that nobody watches."""
