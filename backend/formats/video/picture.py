"""An RGB image, and square crops from it.

Coordinates are continuous: (0, 0) is the top left corner of the upright image's first pixel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from ...core.camera import AS_PLAYED, Framing, quarter_turn


@dataclass(frozen=True)
class Region:
    """A rotated square in an image. Around a person, its centre lies between the hips."""

    x: float
    y: float
    size: float
    angle: float = 0.0  # radians, clockwise on the screen

    @property
    def centre(self) -> Float[np.ndarray, " 2"]:
        return np.array([self.x, self.y])

    @property
    def rotation(self) -> Float[np.ndarray, "2 2"]:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, -sin], [sin, cos]])

    def to_image(self, points: Float[np.ndarray, "*batch 2"]) -> Float[np.ndarray, "*batch 2"]:
        """Image coordinates of points that run from 0 to 1 across the square."""
        return (points - 0.5) @ self.rotation.T * self.size + self.centre

    def distance(self, other: Region) -> float:
        """Between the centres, as a fraction of the mean size."""
        return 2 * math.hypot(self.x - other.x, self.y - other.y) / (self.size + other.size)

    def size_change(self, other: Region) -> float:
        return abs(math.log(self.size / other.size))

    def difference(self, other: Region) -> float:
        """The largest of the changes in position, size and angle, on one scale."""
        angle = abs(math.remainder(self.angle - other.angle, math.tau))
        return max(self.distance(other), self.size_change(other) / 2, angle / 4)


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as they are stored. Only the part that is asked for is ever rotated and scaled."""

    rgb: UInt8[np.ndarray, "H W 3"]
    size: tuple[int, int]  # width, height of the upright image, in square pixels
    stored_from_upright: Float[np.ndarray, "3 3"]

    @staticmethod
    def of(image: Picture | UInt8[np.ndarray, "H W 3"]) -> Picture:
        if isinstance(image, Picture):
            return image
        return Picture(image, (image.shape[1], image.shape[0]), np.eye(3))

    def framed(self, framing: Framing) -> Picture:
        """Turned, and without its bars. No pixel is copied."""
        if framing == AS_PLAYED:
            return self
        whole = framing.upright_size(self.size)
        size, back = framing.scene_size(whole), quarter_turn(-framing.rotation)
        played_from_scene = np.eye(3)
        played_from_scene[:2, :2] = back
        corner = back @ (framing.bars[:2] - np.divide(whole, 2))
        played_from_scene[:2, 2] = corner + np.divide(self.size, 2)
        matrix = self.stored_from_upright @ played_from_scene
        corners = (np.array([[0, 0, 1], [*size, 1]]) @ matrix[:2].T).round().astype(int)
        (left, top), (right, bottom) = corners.min(0), corners.max(0)
        matrix[:2, 2] -= left, top
        return Picture(self.rgb[top:bottom, left:right], size, matrix)

    def crop(
        self, region: Region, side: int, *, black_border: bool = False
    ) -> UInt8[np.ndarray, "side side 3"]:
        """Beyond the image, its edge is repeated unless the border is to be black."""
        upright_from_crop = np.eye(3)
        upright_from_crop[:2, :2] = region.rotation * region.size / side
        upright_from_crop[:2, 2] = region.to_image(np.zeros(2))
        border = cv2.BORDER_CONSTANT if black_border else cv2.BORDER_REPLICATE
        return self._sample(upright_from_crop, (side, side), border)

    def small_grey(self, side: int) -> Picture:
        """With at most this many stored pixels a side, and the same coordinates."""
        grey = self.rgb if self.rgb.ndim == 2 else cv2.cvtColor(self.rgb, cv2.COLOR_RGB2GRAY)
        while max(grey.shape) > side:  # by half at most, so that no pixel is passed over
            size = np.ceil(np.multiply(grey.shape[::-1], max(side / max(grey.shape), 0.5)) - 1e-6)
            grey = cv2.resize(grey, size.astype(int).tolist(), interpolation=cv2.INTER_LINEAR)
        scale = np.divide(grey.shape[::-1], self.rgb.shape[1::-1])
        return Picture(grey, self.size, np.diag([*scale, 1]) @ self.stored_from_upright)

    def colours_at(self, points: Float[np.ndarray, "*batch 2"]) -> UInt8[np.ndarray, "*batch 3"]:
        """Of the nearest pixels."""
        stored = points @ self.stored_from_upright[:2, :2].T + self.stored_from_upright[:2, 2]
        columns, rows = np.moveaxis(stored.astype(int), -1, 0)
        height, width = self.rgb.shape[:2]
        return self.rgb[rows.clip(0, height - 1), columns.clip(0, width - 1)]

    def upright(self, size: tuple[int, int] | None = None) -> UInt8[np.ndarray, "h w 3"]:
        """The whole image as a player shows it, scaled to (width, height)."""
        size = size or self.size
        scale = np.diag([self.size[0] / size[0], self.size[1] / size[1], 1.0])
        is_as_stored = np.abs(self.stored_from_upright @ scale - np.eye(3)).max() < 1e-9
        if is_as_stored and self.rgb.shape[1::-1] == tuple(size):
            return self.rgb.copy()
        return self._sample(scale, size, cv2.BORDER_REPLICATE)

    def _sample(
        self, upright_from_crop: Float[np.ndarray, "3 3"], size: tuple[int, int], border: int
    ) -> UInt8[np.ndarray, "h w 3"]:
        source, matrix = self.rgb, (self.stored_from_upright @ upright_from_crop)[:2]
        shrink = math.sqrt(abs(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]))
        # Repeating the edge makes a fine warp several times as slow as halving the picture first.
        while border == cv2.BORDER_REPLICATE and shrink >= 5 and min(source.shape[:2]) > 1:
            source, matrix, shrink = _halved(source), matrix / 2, shrink / 2
        # Sampling finer and then averaging keeps a large person from aliasing.
        halvings = 0 if shrink < 1.3 else 1 if shrink < 5 else 2
        matrix[:, :2] /= 2**halvings
        matrix[:, 2] += matrix[:, :2].sum(1) / 2 - 0.5  # OpenCV counts from pixels' centres
        crop = cv2.warpAffine(
            source,
            matrix,
            (size[0] << halvings, size[1] << halvings),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=border,
        )
        for _ in range(halvings):
            crop = _halved(crop)
        return crop


def _halved(image: UInt8[np.ndarray, "H W *colours"]) -> UInt8[np.ndarray, "H/2 W/2 *colours"]:
    """An odd last row or column is dropped, so that the scale is exact."""
    height, width = image.shape[0] // 2, image.shape[1] // 2
    even = image[: 2 * height, : 2 * width]
    return cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA)
