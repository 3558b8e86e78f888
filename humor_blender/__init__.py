"""All that touches Blender's data. Scripts use `api`; the rest may change."""

import atexit

from . import session, settings


def register() -> None:
    settings.register()
    atexit.register(session.shut_down)


def unregister() -> None:
    atexit.unregister(session.shut_down)
    session.shut_down()
    settings.unregister()
