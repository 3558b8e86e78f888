"""What a bug report needs to know of Blender and of the backend."""

import platform
from pathlib import Path

import bpy

from ..backend.environment import doctor
from ..backend.environment.doctor import Finding
from ..backend.environment.last_error import last_error
from . import installation, session
from .job import Job


def copy_without_backend() -> None:
    """All that can be said while the backend is missing, busy or broken."""
    ready = installation.is_ready()
    findings = [
        Finding("humor", doctor.release()),
        Finding("system", platform.platform()),
        Finding("backend", "set up, but gave no report" if ready else "not set up", ok=False),
        Finding("last error", session.last_error or last_error()),
    ]
    _copy(doctor.as_text(findings))


def start_copy_with_backend() -> Job[None]:
    def copy(output: Path) -> None:
        _copy(output.read_text(encoding="utf-8"))

    return session.start_job("diagnose", lambda output: {"output": str(output)}, copy)


def _copy(findings: str) -> None:
    language = bpy.app.translations.locale
    blender = f"Blender {bpy.app.version_string}, Python {platform.python_version()}, {language}"
    text = f"{blender}\n{findings}\n"
    if bpy.app.background:  # where there is no clipboard
        print(text)
    else:
        bpy.context.window_manager.clipboard = text
