"""Point clouds of a take, as a depth sensor on one side of it would see them."""

import numpy as np
from humor_backend.body.mesh import load_mesh, skin
from humor_backend.body.shape import rest_vertices
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.core.camera import Camera
from humor_backend.core.rotations import unit
from humor_backend.observations import Observations
from humor_backend.perception.clouds.neighbours import at_most
from humor_backend.perception.clouds.segmentation import MAX_POINTS
from humor_backend.render.rasterise import depth_map
from humor_backend.take import Take
from jaxtyping import Float

IMAGE_SIZE, FOCAL_PX = (512, 424), 365.0  # a common time-of-flight sensor's
NOISE = 0.003  # metres, along each ray


def scan(take: Take, rng: np.random.Generator) -> Observations:
    """The person's points and the floor, in the frame of a random sensor."""
    return scan_with_truth(take, rng)[0]


def scan_with_truth(
    take: Take, rng: np.random.Generator
) -> tuple[Observations, Float[np.ndarray, "T 22 3"]]:
    """What `scan` gives for the same generator, and the true joints in the sensor's frame."""
    sensor = random_sensor(take, rng)
    vertices, triangles = rest_vertices(take.shape, take.rest_joints), load_mesh().triangles
    clouds = []
    for posed in zip(take.joints, take.world_rotations, strict=True):
        depth = depth_map(skin(vertices, take.rest_joints, *posed), triangles, sensor)
        rows, columns = np.nonzero(np.isfinite(depth))
        rays = (np.stack([columns, rows], -1) + 0.5 - np.divide(IMAGE_SIZE, 2)) / FOCAL_PX
        noisy = (depth[rows, columns] + rng.normal(0, NOISE, len(rows)))[:, None]
        clouds.append(at_most(np.concatenate([rays * noisy, noisy], -1), MAX_POINTS))
    observations = Observations(take.times, clouds=tuple(clouds), floor=sensor.world_from_camera[2])
    return observations, sensor.to_camera(take.joints[:, :BODY_JOINTS])


def random_sensor(take: Take, rng: np.random.Generator) -> Camera:
    """On any side, 0.8 to 2 m high, and at least 2.5 m from wherever the person goes."""
    centre = (take.root.min(0) + take.root.max(0)) / 2
    radius = np.linalg.norm((take.root - centre)[:, :2], axis=-1).max()
    side, distance = rng.uniform(0, 2 * np.pi), 1.2 * radius + rng.uniform(2.5, 3.5)
    position = np.append(centre[:2] + distance * np.array([np.cos(side), np.sin(side)]), 0)
    position[2] = rng.uniform(0.8, 2)
    forward = unit(centre - position)
    right = unit(np.cross(forward, [0, 0, 1]))
    pose = np.eye(4)
    pose[:3] = np.stack([right, np.cross(forward, right), forward, position], -1)
    return Camera(IMAGE_SIZE, FOCAL_PX, pose)
