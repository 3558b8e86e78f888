"""Drawing a triangle mesh through a camera, with a z-buffer, in numpy alone.

Only triangles that run anticlockwise for the camera are drawn. One that reaches behind the camera
is left out whole, so a large floor needs small triangles.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int, UInt8

from ..core.camera import Camera

NEAR = 0.02  # metres


@dataclass(frozen=True)
class Light:
    # Towards the light, along the image's right, down and away.
    direction: tuple[float, float, float] = (-0.35, -0.55, -0.75)
    ambient: float = 0.35  # the brightness of a surface that faces away from it


@dataclass(frozen=True, eq=False)
class Fragments:
    """The nearest surface at the centre of each pixel that the mesh covers."""

    rows: Int[np.ndarray, " N"]
    columns: Int[np.ndarray, " N"]
    depth: Float[np.ndarray, " N"]  # metres along the camera's axis
    corners: Int[np.ndarray, "3 N"]  # the vertices of the triangle seen
    weights: Float[np.ndarray, "3 N"]  # and their barycentric weights, corrected for perspective

    def interpolate(self, values: Float[np.ndarray, "V C"]) -> Float[np.ndarray, "N C"]:
        return np.einsum("kn,knc->nc", self.weights, values.take(self.corners, axis=0))


def depth_map(
    vertices: Float[np.ndarray, "V 3"], triangles: Int[np.ndarray, "F 3"], camera: Camera
) -> Float[np.ndarray, "H W"]:
    """Metres along the camera's axis; infinite beside the mesh."""
    fragments = rasterise(vertices, triangles, camera)
    depth = np.full(camera.image_size[::-1], np.inf, np.float32)
    depth[fragments.rows, fragments.columns] = fragments.depth
    return depth


def render(
    vertices: Float[np.ndarray, "V 3"],
    triangles: Int[np.ndarray, "F 3"],
    colours: Float[np.ndarray, "*#V 3"],
    camera: Camera,
    background: UInt8[np.ndarray, "H W 3"],
    *,
    light: Light | None = None,
    opacity: float = 1.0,
    samples: int = 1,
) -> UInt8[np.ndarray, "H W 3"]:
    """A copy of the background with the smooth-shaded mesh over it.

    Colours run from 0 to 1. Each pixel averages `samples` by `samples` points.
    """
    light = light or Light()
    towards = camera.world_from_camera[:3, :3] @ light.direction / np.linalg.norm(light.direction)
    lit = (vertex_normals(vertices, triangles) @ towards).clip(0)
    shaded = 255 * colours * (light.ambient + (1 - light.ambient) * lit[:, None])

    width, height = camera.image_size
    size = (width * samples, height * samples)
    fine = replace(camera, image_size=size, focal_px=camera.focal_px * samples)
    fragments = rasterise(vertices, triangles, fine)
    paint = fragments.interpolate(shaded.astype(np.float32))
    pixels = fragments.rows // samples * width + fragments.columns // samples
    cover = np.ones(len(pixels))
    if samples > 1:
        pixels, owner, cover = np.unique(pixels, return_inverse=True, return_counts=True)
        paint = np.stack([np.bincount(owner, channel) for channel in paint.T], -1)
    image = background.copy()
    flat = image.reshape(-1, 3)
    weight = opacity / samples**2
    mixed = flat.take(pixels, axis=0) * (1 - weight * cover[:, None]) + weight * paint
    flat[pixels] = (mixed + 0.5).clip(0, 255)
    return image


def vertex_normals(
    vertices: Float[np.ndarray, "V 3"], triangles: Int[np.ndarray, "F 3"]
) -> Float[np.ndarray, "V 3"]:
    corners = np.ascontiguousarray(triangles.T)
    x, y, z = (axis.take(corners) for axis in np.ascontiguousarray(vertices.T))
    (ax, bx), (ay, by), (az, bz) = x[1:] - x[0], y[1:] - y[0], z[1:] - z[0]
    faces = (ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)
    sums = np.stack([np.bincount(corners.ravel(), np.tile(f, 3), len(vertices)) for f in faces])
    return (sums / np.maximum(np.sqrt((sums**2).sum(0)), 1e-20)).T


def rasterise(
    vertices: Float[np.ndarray, "V 3"], triangles: Int[np.ndarray, "F 3"], camera: Camera
) -> Fragments:
    width, height = camera.image_size
    seen = camera.to_camera(vertices).T
    inverse_depth = 1 / np.where(seen[2] > NEAR, seen[2], np.nan)
    # From here on, the centres of pixels lie at whole numbers.
    across = camera.focal_px * seen[0] * inverse_depth + (width - 1) / 2
    down = camera.focal_px * seen[1] * inverse_depth + (height - 1) / 2

    corners = np.ascontiguousarray(triangles.T)
    x, y = across.take(corners), down.take(corners)
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    top, bottom = np.ceil(y.min(0)).clip(0), np.ceil(y.max(0)).clip(None, height)
    left, right = np.ceil(x.min(0)).clip(0), np.ceil(x.max(0)).clip(None, width)
    drawn = np.flatnonzero((area < -1e-12) & (top < bottom) & (left < right))
    corners, x, y = corners.take(drawn, 1), x.take(drawn, 1), y.take(drawn, 1)

    # Each corner's barycentric weight is dx * column + dy * row + offset.
    x1, y1, x2, y2 = x[[1, 2, 0]], y[[1, 2, 0]], x[[2, 0, 1]], y[[2, 0, 1]]
    dx, dy, offset = np.stack([y1 - y2, x2 - x1, x1 * y2 - x2 * y1]) / area[drawn]

    # A triangle crosses a row where all three weights are positive.
    face, rows = _expand_ranges(top[drawn], bottom[drawn])
    gradient, at_zero = dx.take(face, 1), dy.take(face, 1) * rows + offset.take(face, 1)
    crossing = -at_zero / np.where(gradient == 0, 1, gradient) - 1e-7  # leaves no crack between two
    first = np.ceil(np.where(gradient > 0, crossing, 0).max(0)).clip(0, width)
    end = np.ceil(np.where(gradient < 0, crossing, width).min(0)).clip(0, width)
    span, columns = _expand_ranges(first, end)

    corners = corners.take(face, 1)
    at_corners = inverse_depth.take(corners)
    gradient, at_zero = gradient * at_corners, at_zero * at_corners
    near = gradient.sum(0).take(span) * columns + at_zero.sum(0).take(span)
    front = _nearest(rows.take(span), columns, near)
    span, columns, depth = span.take(front), columns.take(front), 1 / near.take(front)
    weights = (gradient.take(span, 1) * columns + at_zero.take(span, 1)) * depth
    return Fragments(
        rows.take(span), columns, depth, corners.take(span, 1), weights.astype(np.float32)
    )


def _expand_ranges(
    first: Float[np.ndarray, " N"], end: Float[np.ndarray, " N"]
) -> tuple[Int[np.ndarray, " M"], Int[np.ndarray, " M"]]:
    """The whole numbers of many ranges: which range each is from, and the number."""
    counts = (end - first).clip(0).astype(np.intp)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first.astype(np.intp) - counts.cumsum() + counts)[owner]


def _nearest(
    rows: Int[np.ndarray, " N"],
    columns: Int[np.ndarray, " N"],
    inverse_depth: Float[np.ndarray, " N"],
) -> Int[np.ndarray, " M"]:
    """The index of the nearest fragment in each pixel."""
    if len(rows) == 0:
        return rows
    cells = (rows - rows.min()) * (np.ptp(columns) + 1) + columns - columns.min()
    # Positive floats order as their bits do, so one maximum finds both the depth and its owner.
    bits = inverse_depth.astype(np.float32).view(np.int32).astype(np.int64)
    keys = bits << 32 | np.arange(len(rows))
    buffer = np.zeros(cells.max() + 1, np.int64)
    np.maximum.at(buffer, cells, keys)
    return buffer[buffer > 0] & 0xFFFFFFFF
