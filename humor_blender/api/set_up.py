import bpy

from .. import installation, session
from ..job import Job
from ..preferences import chosen_path


def is_set_up() -> bool:
    return installation.is_ready()


def start_set_up() -> Job[None]:
    """Install whatever the backend still lacks, as the preferences say."""
    wheels = chosen_path("wheel_folder")
    arguments = {
        "environment": None
        if installation.own_python()
        else str(installation.environment_folder()),
        "wheels": str(wheels) if wheels else None,
        "online": bpy.app.online_access,
    }
    return session.start_job(
        "set_up", lambda _: arguments, lambda _: session.stop_worker(), installation.set_up_launch()
    )
