"""What lasts as long as Blender runs: the warm worker, its job, and the last error."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..backend.core.errors import HumorError
from ..backend.environment.last_error import remember_error
from ..backend.worker.client import Launch, Worker
from . import installation
from .job import Job, Result

last_error = ""
failed_operator = ""  # such as HUMOR_OT_reconstruct, so that its own panel shows the error
_worker: Worker | None = None
_job: Job[Any] | None = None


def running_job() -> Job[Any] | None:
    return _job if _job and not _job.closed else None


def note_failure(operator: str, error: HumorError) -> None:
    global last_error, failed_operator
    last_error, failed_operator = str(error), operator
    remember_error(last_error, *getattr(error, "__notes__", ()))


def start_job(
    kind: str,
    arguments: Callable[[Path], dict[str, Any]],
    apply: Callable[[Path], Result],
    launch: Launch | None = None,
) -> Job[Result]:
    """Start one of the worker's JOBS."""
    global _job
    if running_job():
        raise HumorError("Another job is running. Wait for it, or cancel it.")
    _job = Job(_worker_for(launch or installation.backend_launch()), kind, arguments, apply)
    return _job


def abandon_job(job: Job[Any]) -> None:
    """Its file or window is going. The first panel says so, since its own may go too."""
    job.close()
    if job.kind != "refit":  # the Shape panel tells of that itself
        operator = "HUMOR_OT_set_up" if job.kind == "set_up" else "HUMOR_OT_reconstruct"
        message = "The job was stopped, since its file or window was closed. Start it again."
        note_failure(operator, HumorError(message))


def warm_up() -> None:
    """Have the worker load its libraries now. If that fails, the next job will say why."""
    if not running_job():
        with suppress(HumorError):
            _worker_for(installation.backend_launch()).start("warm_up", {})


def stop_worker() -> None:
    global _worker
    if _worker:
        _worker.stop()
        _worker = None


def shut_down() -> None:
    if job := running_job():
        job.close()
    stop_worker()


def _worker_for(launch: Launch) -> Worker:
    global _worker
    if not (_worker and _worker.alive and _worker.launch == launch):
        stop_worker()
        _worker = Worker(launch)
    return _worker
