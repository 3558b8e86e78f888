"""The Rig and Export panels' settings, and each armature's bone map."""

from contextlib import suppress
from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)

from ...backend.core.errors import HumorError
from ..rigs.maps import is_edited, show_doubts, show_found_map

_OVERRIDABLE: Any = {"LIBRARY_OVERRIDABLE"}


def root_motion_property() -> Any:
    return EnumProperty(
        name="Root motion",
        items=(
            ("HIPS", "On the hips", "The hips carry the root motion, and a root bone stays still"),
            (
                "ROOT",
                "On the root bone",
                "The root bone carries the trajectory and heading, for game engines",
            ),
            ("IN_PLACE", "In place", "No root motion, as on a treadmill"),
        ),
    )


def refit_property() -> Any:
    return BoolProperty(
        name="Refit to proportions",
        description="Refit the motion to the rig's body in the backend. Without this the "
        "rotations are copied, which is quicker; the feet are locked either way",
        default=True,
    )


def _is_armature(_: Any, chosen: bpy.types.Object) -> bool:
    return chosen.type == "ARMATURE"


def _rig_chosen(settings: Any, _: bpy.types.Context) -> None:
    # What is wrong with a rig is said when the user applies motion to it or asks for its bones.
    rig = settings.target
    if rig and not rig.library and not is_edited(rig):
        with suppress(HumorError):
            show_found_map(rig)


def _row_changed(row: Any, _: bpy.types.Context) -> None:
    show_doubts(row.id_data)


class HumorBoneRow(bpy.types.PropertyGroup):
    """Its name is the joint's."""

    bone: StringProperty(name="Bone", override=_OVERRIDABLE, update=_row_changed)
    found: StringProperty(name="The mapper's bone", override=_OVERRIDABLE)
    doubt: StringProperty(name="Why the bone may be the wrong one", override=_OVERRIDABLE)


class HumorRigSettings(bpy.types.PropertyGroup):
    source: PointerProperty(
        name="Motion",
        description="A take, or any humanoid armature with an action. Empty means the active one",
        type=bpy.types.Object,
        poll=_is_armature,
    )
    target: PointerProperty(
        name="Rig",
        description="The character's armature",
        type=bpy.types.Object,
        poll=_is_armature,
        update=_rig_chosen,
    )
    root_motion: root_motion_property()
    refit: refit_property()
    mapped: EnumProperty(
        name="Bone map of",
        items=(("TARGET", "Rig", "The character's bones"), ("SOURCE", "Motion", "The source's")),
    )
    row: IntProperty(name="Joint")


def rig_settings(scene: bpy.types.Scene) -> Any:
    return scene.humor_rigs  # pyright: ignore[reportAttributeAccessIssue]


def armature_of(chosen: bpy.types.Object | None) -> bpy.types.Object | None:
    """The object itself, or the armature that deforms or carries it."""
    found = (chosen, chosen.find_armature(), chosen.parent) if chosen else ()
    return next((other for other in found if other and other.type == "ARMATURE"), None)


def chosen_source(context: bpy.types.Context) -> bpy.types.Object | None:
    settings, active = rig_settings(context.scene), armature_of(context.active_object)
    return settings.source or (active if active != settings.target else None)


def mapped_armature(context: bpy.types.Context) -> bpy.types.Object | None:
    """The one whose bone map the panel shows."""
    settings = rig_settings(context.scene)
    return settings.target if settings.mapped == "TARGET" else chosen_source(context)


def register() -> None:
    scene, holder = bpy.types.Scene, bpy.types.Object
    scene.humor_rigs = PointerProperty(type=HumorRigSettings)  # pyright: ignore
    holder.humor_bones = CollectionProperty(  # pyright: ignore
        type=HumorBoneRow, override={*_OVERRIDABLE, "USE_INSERTION"}
    )


def unregister() -> None:
    del bpy.types.Object.humor_bones  # pyright: ignore
    del bpy.types.Scene.humor_rigs  # pyright: ignore
