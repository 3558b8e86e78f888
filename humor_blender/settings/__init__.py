"""The properties that the panels show and a .blend saves."""

from ..registry import registration

register, unregister = registration(__name__)
