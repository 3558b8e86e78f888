"""The sidebar's settings, which are saved with the scene."""

from typing import Any, NamedTuple

import bpy
from bpy.props import (
    BoolProperty,
    FloatProperty,
    IntProperty,
    IntVectorProperty,
    StringProperty,
)

from ...backend.core.options import FOCAL_RANGE, FPS_RANGE, HEIGHT_RANGE, LONGEST_SIDE, parse_rotate
from .. import session, thumbnails
from ..inputs import may_be_video
from ..preferences import absolute_path
from .properties import (
    PATH_OPTIONS,
    all_people_property,
    camera_property,
    fill_end_property,
    fit_scene_property,
    hands_property,
    joint_layout_property,
    layout_name,
    method_property,
    person_property,
    quality_property,
    rotate_property,
    seconds_property,
    seed_property,
    use_scene_camera_property,
)


class OptionalRow(NamedTuple):
    """Settings that count only while their switch is on."""

    switch: str
    label: str
    fields: tuple[str, ...]


_HEIGHT_ROW = OptionalRow("use_height", "Height (m)", ("height",))
_VIDEO_ROWS = (
    OptionalRow("use_range", "Frames", ("frame_start", "frame_end")),
    _HEIGHT_ROW,
    OptionalRow("use_focal", "Focal length", ("focal_mm",)),
)
_OTHER_ROWS = (
    OptionalRow("use_range", "Seconds", ("start", "end")),
    _HEIGHT_ROW,
    OptionalRow("use_focal", "Focal (px)", ("focal_px",)),
    OptionalRow("use_fps", "Frame rate", ("fps",)),
    OptionalRow("use_size", "Image size", ("size",)),
)


def _forget_person(settings: "HumorSettings", _context: bpy.types.Context) -> None:
    """In another file, range, quality or rotation, the number would be somebody else's."""
    settings.person = 0


def _file_chosen(settings: "HumorSettings", context: bpy.types.Context) -> None:
    _forget_person(settings, context)
    if settings.filepath and not bpy.app.background:
        session.warm_up()


class HumorSettings(bpy.types.PropertyGroup):
    filepath: StringProperty(
        name="Video",
        description="A video that shows the whole person. Or a file of keypoints or markers, "
        "or one file in a folder of pictures, keypoints or scans",
        subtype="FILE_PATH",
        options=PATH_OPTIONS,
        update=_file_chosen,
    )
    method: method_property()
    use_range: BoolProperty(
        name="Frame range",
        description="Use only a part of the input",
        options=set(),
        update=_forget_person,
    )
    frame_start: IntProperty(
        name="First",
        description="Counted in the video, from 1",
        default=1,
        min=1,
        options=set(),
        update=_forget_person,
    )
    frame_end: IntProperty(
        name="Last",
        description="Counted in the video, from 1",
        default=250,
        min=2,
        options=set(),
        update=_forget_person,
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
    # For the inputs that are no videos.
    start: FloatProperty(
        name="Start", description="In seconds", min=0, options=set(), update=_forget_person
    )
    end: FloatProperty(
        name="End",
        description="In seconds",
        default=10,
        min=0,
        options=set(),
        update=_forget_person,
    )
    focal_px: FloatProperty(
        name="Focal length",
        description="In pixels",
        default=1400,
        min=FOCAL_RANGE[0],
        max=FOCAL_RANGE[1],
        precision=0,
        step=1000,
        options=set(),
    )
    use_fps: BoolProperty(
        name="Frame rate", description="For files that do not state it", options=set()
    )
    fps: FloatProperty(
        name="Frame rate", default=30, min=FPS_RANGE[0], max=FPS_RANGE[1], step=100, options=set()
    )
    use_size: BoolProperty(
        name="Image size", description="For files that do not state it", options=set()
    )
    size: IntVectorProperty(
        name="Image size",
        description="Width and height in pixels",
        size=2,
        default=(1920, 1080),
        min=1,
        max=LONGEST_SIDE,
        options=set(),
    )
    joint_layout: joint_layout_property()
    person: person_property()
    all_people: all_people_property()
    camera: camera_property()
    use_scene_camera: use_scene_camera_property()
    hands: hands_property()
    fit_scene: fit_scene_property()
    extend_seconds: seconds_property()
    extend_seed: seed_property()
    fill_frame_start: fill_end_property("From", 1)
    fill_frame_end: fill_end_property("To", 30)
    fill_seed: seed_property()
    quality: quality_property(_forget_person)
    rotate: rotate_property(_forget_person)

    def choose_file(self, filepath: str) -> None:
        if filepath != self.filepath:  # the same file keeps its chosen person
            self.filepath = filepath

    def is_video(self) -> bool:
        return not self.filepath or may_be_video(absolute_path(self.filepath))

    def optional_rows(self) -> tuple[OptionalRow, ...]:
        return _VIDEO_ROWS if self.is_video() else _OTHER_ROWS

    def reconstruct_arguments(self) -> dict[str, Any]:
        """The properties of humor.reconstruct that the sidebar gives."""
        names = ["filepath", "method", "person", "all_people", "camera", "use_scene_camera"]
        names += [
            "hands",
            "fit_scene",
            "quality",
            "rotate",
            *([] if self.is_video() else ["joint_layout"]),
        ]
        ticked = [row for row in self.optional_rows() if getattr(self, row.switch)]
        names += [name for row in ticked for name in row.fields]
        return {name: getattr(self, name) for name in names}

    def input_arguments(self) -> dict[str, Any]:
        """The arguments of start_find_people: those that decide whom the numbers stand for."""
        given = self.reconstruct_arguments()
        names = ("frame_start", "frame_end", "start", "end", "fps")
        return {name: given.get(name) or None for name in names} | {
            "filepath": self.filepath,
            "size": self.size[:] if "size" in given else None,
            "layout": layout_name(given.get("joint_layout", "AUTO")),
            "quality": self.quality.lower(),
            "rotate": parse_rotate(self.rotate),
        }


def settings_of(scene: Any) -> HumorSettings:
    return scene.humor


def register() -> None:
    bpy.types.Scene.humor = bpy.props.PointerProperty(type=HumorSettings)  # pyright: ignore


def unregister() -> None:
    thumbnails.forget_people()
    del bpy.types.Scene.humor  # pyright: ignore
