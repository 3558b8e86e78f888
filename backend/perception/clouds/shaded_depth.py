"""A person's cloud as a shaded picture, which a detector made for photographs can read."""

from dataclasses import dataclass

import cv2
import numpy as np
from jaxtyping import Float, UInt8
from scipy.spatial import KDTree

from ...core.camera import Camera
from ...core.rotations import aim, unit
from .neighbours import Cloud

SIDE = 256  # pixels
SPAN = 1.45  # of the picture, in heights of the person
SKIN, BACKDROP = np.array([0.85, 0.62, 0.5]), np.array([0.35, 0.45, 0.5])
TO_LIGHT = unit(np.array([-0.3, -0.5, -0.8]))
LAYER = 0.1  # metres; a point this far behind its neighbours in the picture is hidden by them


@dataclass(frozen=True, eq=False)
class ShadedDepth:
    camera: Camera  # at the sensor, aimed at the person
    image: UInt8[np.ndarray, "side side 3"]
    pixels: Float[np.ndarray, "N 2"]  # of the cloud's points
    depths: Float[np.ndarray, " N"]

    def lift(
        self, pixels: Float[np.ndarray, "K 2"], depths: Float[np.ndarray, " K"]
    ) -> Float[np.ndarray, "K 3"]:
        """The points in the cloud's frame that lie at these pixels and depths."""
        rays = np.column_stack([(pixels - SIDE / 2) / self.camera.focal_px, np.ones(len(pixels))])
        pose = self.camera.world_from_camera
        return (rays * depths[:, None]) @ pose[:3, :3].T + pose[:3, 3]


def shade_cloud(
    cloud: Cloud, sensor: Float[np.ndarray, " 3"], up: Float[np.ndarray, " 3"], height: float
) -> ShadedDepth:
    ahead = cloud.mean(0) - sensor
    pose = np.eye(4)
    pose[:3, :3] = aim(np.array([0, 0, 1.0]), np.array([0, -1.0, 0]), ahead, up)
    pose[:3, 3] = sensor
    scale = SIDE / (SPAN * height)  # pixels a metre
    camera = Camera((SIDE, SIDE), float(np.linalg.norm(ahead)) * scale, pose)
    cloud = cloud[camera.to_camera(cloud)[:, 2] > 0.05]
    pixels, depths = camera.project(cloud), camera.to_camera(cloud)[:, 2]
    return ShadedDepth(camera, _shade(*_splat(pixels, depths), scale), pixels, depths)


def _splat(
    pixels: Float[np.ndarray, "N 2"], depths: Float[np.ndarray, " N"]
) -> tuple[Float[np.ndarray, "side side"], Float[np.ndarray, "side side"]]:
    """A depth image without holes, and how much of each pixel the person covers."""
    # The third neighbour measures a grid and a random scatter about alike.
    spacing = np.median(np.asarray(KDTree(pixels).query(pixels[::8], 4)[0])[:, -1])
    radius = int(np.clip(round(1.2 * spacing), 1, 8))
    columns, rows = pixels.clip(0, SIDE - 1).astype(int).T
    nearest = np.full((SIDE, SIDE), 1e3, np.float32)
    np.minimum.at(nearest, (rows, columns), depths - np.median(depths))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
    hit = (nearest < 1e3).astype(np.float32)
    cover = _blur(cv2.morphologyEx(hit, cv2.MORPH_CLOSE, disc), 0.7)
    shown = hit * (nearest < cv2.morphologyEx(nearest, cv2.MORPH_OPEN, disc) + LAYER)
    return _mean_of(nearest, shown, max(radius / 2, 1)), np.minimum(1.5 * cover, 1)


def _shade(
    depth: Float[np.ndarray, "side side"], cover: Float[np.ndarray, "side side"], scale: float
) -> UInt8[np.ndarray, "side side 3"]:
    down, right = np.gradient(depth * scale)
    lit = (right * TO_LIGHT[0] + down * TO_LIGHT[1] - TO_LIGHT[2]) / np.sqrt(1 + right**2 + down**2)
    # Darkening what lies deeper than its surroundings parts an arm from the trunk behind it.
    openness = (1 - 6 * (depth - _mean_of(depth, cover, 6))).clip(0.4, 1.2)
    brightness = cover * (0.3 + 0.7 * lit.clip(0)) * openness
    image = brightness[..., None] * SKIN + (1 - cover[..., None]) * BACKDROP
    return (255 * image.clip(0, 1)).astype(np.uint8)


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma)


def _mean_of(values: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    return _blur(values * weights, sigma) / np.maximum(_blur(weights, sigma), 1e-6)
