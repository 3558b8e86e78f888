"""Draws the sidebar and the preferences, and changes nothing."""

from ..humor_blender.registry import registration

register, unregister = registration(__name__)
