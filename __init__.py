"""HuMoR for Blender. The imports are inside the functions, so that pytest loads without bpy."""


def register() -> None:
    from . import humor_blender, operators, panels

    for part in (humor_blender, operators, panels):
        part.register()


def unregister() -> None:
    from . import humor_blender, operators, panels

    for part in (panels, operators, humor_blender):
        part.unregister()
