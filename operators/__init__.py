"""One user action each: an operator checks its input, calls humor_blender and reports."""

from ..humor_blender.registry import registration

register, unregister = registration(__name__)
