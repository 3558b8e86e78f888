"""Tools that mend a take. Blender imports `edits` and `detail`, so those need no torch."""
