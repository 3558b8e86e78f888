"""The sidebar's settings, which are saved with the scene."""

import zlib
from typing import Any, NamedTuple

import bpy
from bpy.props import (
    BoolProperty,
    EnumProperty,
    FloatProperty,
    IntProperty,
    IntVectorProperty,
    StringProperty,
)

from ...backend.body.shape import HEIGHT_RANGE
from ...backend.formats.keypoints.layouts import LAYOUTS
from ...backend.messages import MAX_SEED
from ...backend.reconstruct.options import CAMERAS, FOCAL_RANGE, FPS_RANGE, LONGEST_SIDE, METHODS
from .. import session, thumbnails
from ..inputs import may_be_video
from ..preferences import absolute_path

_METHOD_LABELS = {"motionet": "MotioNet", "humor": "HuMoR"}


def _item(name: str, label: str, description: str) -> tuple[str, str, str, int]:
    """A .blend stores the number, so it comes from the name and not from the place in the list."""
    return name.upper(), label, description, zlib.crc32(name.encode()) % 2**20


METHOD_ITEMS = [
    _item(name, _METHOD_LABELS.get(name, name.upper()), text) for name, text in METHODS.items()
]
_CAMERA_ITEMS = [_item(name, name.title(), text) for name, text in CAMERAS.items()]
_LAYOUT_ITEMS = [_item("auto", "Auto", "Tell the points' order from the file")]
_LAYOUT_ITEMS += [
    _item(name, layout.title, f"{len(layout.names)} points") for name, layout in LAYOUTS.items()
]
# Blender 4.5 flags a // path in any field that does not declare this.
PATH_OPTIONS: Any = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()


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


def method_property() -> Any:
    return EnumProperty(
        name="Method", items=METHOD_ITEMS, default=METHOD_ITEMS[0][0], options=set()
    )


def joint_layout_property(*options: Any) -> Any:
    return EnumProperty(
        name="Layout",
        description="The order of a keypoint file's points",
        items=_LAYOUT_ITEMS,
        default="AUTO",
        options=set(options),
    )


def layout_name(joint_layout: str) -> str | None:
    return None if joint_layout == "AUTO" else joint_layout


def person_property() -> Any:
    return IntProperty(
        name="Person",
        description="As Find people numbers them. 0 follows only the most prominent one",
        min=0,
        options=set(),
    )


def all_people_property() -> Any:
    return BoolProperty(
        name="Everybody",
        description="Make a take of each person, on one floor and under one camera",
        options=set(),
    )


def camera_property() -> Any:
    return EnumProperty(
        name="Camera", items=_CAMERA_ITEMS, default=_CAMERA_ITEMS[0][0], options=set()
    )


def use_scene_camera_property() -> Any:
    return BoolProperty(
        name="Use scene camera",
        description="Take the scene's solved or animated camera instead of finding one, "
        "and put the body into its world",
        options=set(),
    )


def hands_property() -> Any:
    return BoolProperty(
        name="Fingers",
        description="Also read the fingers from the video. Slower, and needs hands that are large "
        "in the picture",
        options=set(),
    )


def fit_scene_property() -> Any:
    return BoolProperty(
        name="Fit scene to take",
        description="Set the scene's camera, resolution and frame range to the new take's",
        default=True,
        options=set(),
    )


def seconds_property(*options: Any) -> Any:
    return FloatProperty(
        name="Seconds",
        description="How much motion to make up",
        default=2,
        soft_min=0.5,
        soft_max=10,
        step=50,
        precision=1,
        options=set(options),
    )


def seed_property(*options: Any) -> Any:
    return IntProperty(
        name="Seed",
        description="Each number gives another variation",
        min=0,
        max=MAX_SEED,
        options=set(options),
    )


def fill_end_property(name: str, default: int, *options: Any) -> Any:
    return IntProperty(
        name=name,
        description="A frame of the scene that keeps its pose. Those between the two are replaced",
        default=default,
        options=set(options),
    )


def _forget_person(settings: "HumorSettings", _context: bpy.types.Context) -> None:
    """In another file or range, the number would be somebody else's."""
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
        names += ["hands", "fit_scene", *([] if self.is_video() else ["joint_layout"])]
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
        }


def settings_of(scene: Any) -> HumorSettings:
    return scene.humor


def register() -> None:
    bpy.types.Scene.humor = bpy.props.PointerProperty(type=HumorSettings)  # pyright: ignore


def unregister() -> None:
    thumbnails.forget_people()
    del bpy.types.Scene.humor  # pyright: ignore
