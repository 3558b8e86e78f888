"""A batch on a Dask cluster whose workers see the same files under the same paths."""

from typing import TYPE_CHECKING, Any

from ..core.errors import HumorError
from ..core.progress import silent
from .outcome import Clip, Outcome
from .run import Outcomes
from .task import process_clip

if TYPE_CHECKING:
    from distributed import Client, Future

_SECONDS_TO_CONNECT = 15


def run_on_cluster(clips: list[Clip], settings: dict[str, Any], address: str) -> Outcomes:
    """When a worker dies, the scheduler hands its clip to another."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            print(f"{address} has no workers yet. Waiting for one.", flush=True)
        futures = {
            client.submit(
                process_clip, silent, str(clip.source), str(clip.stem), settings, pure=False
            ): clip
            for clip in clips
        }
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(future)  # pyright: ignore[reportArgumentType]


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError as error:
        raise HumorError(
            'A cluster needs Dask. Install it with `pip install ".[dask]"` in HuMoR\'s folder.'
        ) from error
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise HumorError(
            f"{address}: no Dask scheduler answers there ({error}). "
            "Give the address that it printed, such as tcp://host:8786."
        ) from error


def _outcome(future: "Future") -> Outcome:
    from distributed import KilledWorker

    try:
        stored: Any = future.result()
        return Outcome.from_stored(stored)
    except KilledWorker:
        return Outcome(error="Every worker that tried it died. Check their memory and the file.")
    except Exception as error:  # the cluster's own: a lost scheduler, a worker without HuMoR
        summary = f"{type(error).__name__}: {error}".splitlines()[0]
        advice = "Check that it runs, with this HuMoR on the scheduler and on every worker."
        return Outcome(error=f"The cluster failed ({summary}). {advice}")
