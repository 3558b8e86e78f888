"""A take as Blender data: one module for each thing that the animator sees."""
