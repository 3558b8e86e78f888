"""The camera that saw the take."""

import bpy
import numpy as np
from mathutils import Matrix

from ...backend.camera import Camera
from ...backend.messages import FULL_FRAME_MM
from .changes import Changes

# Blender's cameras look along -Z with +Y up.
_CAMERA_FROM_BLENDER = np.diag([1.0, -1.0, -1.0, 1.0])


def add_camera(
    changes: Changes, collection: bpy.types.Collection, camera: Camera
) -> bpy.types.Object:
    name = f"{collection.name} camera"
    data = changes.made(bpy.data.cameras.new(name))
    data.sensor_fit = "AUTO"  # the sensor's width spans the image's longer side
    data.sensor_width = FULL_FRAME_MM
    data.lens = camera.focal_px * FULL_FRAME_MM / max(camera.image_size)
    data.display_size = 0.4
    made = changes.new_object(name, data, collection)
    made.matrix_world = Matrix((camera.world_from_camera @ _CAMERA_FROM_BLENDER).tolist())
    return made


def use_camera(
    changes: Changes, scene: bpy.types.Scene, camera: bpy.types.Object, image_size: tuple[int, int]
) -> None:
    """The body lies over the person only while the scene's picture has the video's proportions."""
    changes.set(scene, camera=camera)
    width, height = image_size
    changes.set(
        scene.render, resolution_x=width, resolution_y=height, pixel_aspect_x=1, pixel_aspect_y=1
    )
