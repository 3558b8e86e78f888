"""A take becomes one collection in the current scene."""

import bpy

from ...backend.errors import HumorError
from ...backend.take import Take
from .armature import add_armature
from .background import add_background
from .body import add_body
from .camera import add_camera, use_camera
from .changes import all_or_nothing
from .edits import claim_keys
from .frames import on_scene_frames
from .ground import add_ground
from .markers import marks_of, update_markers
from .motion import key_motion
from .stored_take import store_take, stored_object, stored_take


def build_take(take: Take, name: str, *, fit_scene: bool = True) -> bpy.types.Object:
    """Returns the armature, which is left active. A failure leaves the scene as it was."""
    scene = bpy.context.scene
    if scene.library:
        raise HumorError(f"{scene.name}: is a linked scene. Switch to one that can be edited.")
    frames, sampled = on_scene_frames(take, scene)
    notes, camera = list(take.notes), None
    with all_or_nothing() as changes:
        collection = changes.made(bpy.data.collections.new(name))
        scene.collection.children.link(collection)
        armature = add_armature(changes, collection, take)
        add_body(changes, collection, armature, take)
        key_motion(armature, changes.made(bpy.data.actions.new(collection.name)), frames, sampled)
        update_markers(changes, scene, set(), marks_of(armature))
        ground = add_ground(changes, collection, take)
        if take.camera:
            camera = add_camera(changes, collection, take.camera)
            notes += add_background(changes, camera.data, frames, sampled)
            if fit_scene:
                use_camera(changes, scene, camera, take.camera.image_size)
        store_take(armature, take, notes, camera=camera, ground=ground)
        claim_keys(changes, armature)
    if fit_scene:
        scene.frame_start, scene.frame_end = int(frames[0]), int(frames[-1])
    scene.frame_set(int(frames[0]) if fit_scene else scene.frame_current)
    return armature


def look_through_camera(armature: bpy.types.Object) -> None:
    """Make the take's camera the scene's, with the video's resolution."""
    scene = bpy.context.scene
    camera, seen = stored_object(armature, "camera", scene), stored_take(armature).camera
    if not (camera and seen):
        raise HumorError(f"{armature.name}: has no camera in this scene. Import the take again.")
    with all_or_nothing() as changes:
        use_camera(changes, scene, camera, seen.image_size)
