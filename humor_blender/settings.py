"""The sidebar's settings, which are saved with the scene."""

import zlib
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty

from ..backend.body.shape import HEIGHT_RANGE
from ..backend.reconstruct.options import METHODS
from . import session

_METHOD_LABELS = {"motionet": "MotioNet", "humor": "HuMoR"}
# A .blend stores the number, so it comes from the name and not from the place in the list.
METHOD_ITEMS = [
    (name.upper(), _METHOD_LABELS.get(name, name.upper()), text, zlib.crc32(name.encode()) % 2**20)
    for name, text in METHODS.items()
]
# Blender 4.5 flags a // path in any field that does not declare this.
PATH_OPTIONS: Any = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()


def method_property() -> Any:
    return EnumProperty(
        name="Method", items=METHOD_ITEMS, default=METHOD_ITEMS[0][0], options=set()
    )


def fit_scene_property() -> Any:
    return BoolProperty(
        name="Fit scene to take",
        description="Set the scene's camera, resolution and frame range to the new take's",
        default=True,
        options=set(),
    )


def _file_chosen(settings: "HumorSettings", _context: bpy.types.Context) -> None:
    if settings.filepath and not bpy.app.background:
        session.warm_up()


class HumorSettings(bpy.types.PropertyGroup):
    filepath: StringProperty(
        name="Video",
        description="A video that shows the whole person, from a camera that stands still",
        subtype="FILE_PATH",
        options=PATH_OPTIONS,
        update=_file_chosen,
    )
    method: method_property()
    use_range: BoolProperty(
        name="Frame range", description="Use only a part of the video", options=set()
    )
    frame_start: IntProperty(
        name="First", description="Counted in the video, from 1", default=1, min=1, options=set()
    )
    frame_end: IntProperty(
        name="Last", description="Counted in the video, from 1", default=250, min=2, options=set()
    )
    use_height: BoolProperty(
        name="Height", description="Give the person's height, for true distances", options=set()
    )
    height: FloatProperty(
        name="Height",
        description="The person's height in metres",
        default=1.72,
        min=HEIGHT_RANGE[0],
        max=HEIGHT_RANGE[1],
        step=1,
        options=set(),
    )
    use_focal: BoolProperty(
        name="Focal length", description="Give the lens, in place of an estimate", options=set()
    )
    focal_mm: FloatProperty(
        name="Focal length",
        description="35 mm-equivalent, as on a Blender camera. A phone's main lens is about 26 mm",
        default=26,
        min=5,
        max=1200,
        step=100,
        precision=1,
        unit="CAMERA",
        options=set(),
    )
    fit_scene: fit_scene_property()

    def reconstruct_arguments(self) -> dict[str, Any]:
        """The properties of humor.reconstruct, in which 0 means not given."""
        return {
            "filepath": self.filepath,
            "method": self.method,
            "frame_start": self.frame_start if self.use_range else 0,
            "frame_end": self.frame_end if self.use_range else 0,
            "height": self.height if self.use_height else 0,
            "focal_mm": self.focal_mm if self.use_focal else 0,
            "fit_scene": self.fit_scene,
        }


def settings_of(scene: Any) -> HumorSettings:
    return scene.humor


def register() -> None:
    bpy.utils.register_class(HumorSettings)
    bpy.types.Scene.humor = bpy.props.PointerProperty(type=HumorSettings)  # pyright: ignore


def unregister() -> None:
    del bpy.types.Scene.humor  # pyright: ignore
    bpy.utils.unregister_class(HumorSettings)
