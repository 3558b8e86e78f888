"""Render samples/walk.mp4 from a walk made of formulas. Tests use `walk()` as ground truth."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from humor_backend.body.ik import two_bone_ik
from humor_backend.body.kinematics import contact_offsets
from humor_backend.body.mesh import load_mesh, skin, with_relaxed_hands
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import BODY_JOINTS, CONTACT, CONTACT_NAMES, JOINT, SIDES
from humor_backend.core.camera import Camera
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import X, Y, Z, inverse, rotvec_to_matrix, unit
from humor_backend.formats.video.encode import write_video
from humor_backend.motion.foot_lock import bend_toes
from humor_backend.render.rasterise import render
from humor_backend.take import Take
from humor_backend.training.renders import random_outfit
from jaxtyping import Float, UInt8
from scipy.interpolate import CubicHermiteSpline

OUTPUT = Path(__file__).parents[1] / "samples" / "walk.mp4"
OUTFIT_SEED = 7
HEADING = np.radians(55)  # from straight at the camera towards its right
CYCLE_SECONDS, STRIDE = 1.1, 1.1
# Moments of a foot's cycle, which begins as its heel strikes.
TOE_DOWN, HEEL_UP, TOE_UP = 0.12, 0.34, 0.6

Curve = Float[np.ndarray, " T"]


def walk(seconds: float = 3.0, rate: float = RATE) -> Take:
    """A straight walk through the origin. Its planted heels and balls do not move at all."""
    times = np.arange(round(seconds * rate)) / rate
    cycles = times / CYCLE_SECONDS + 0.2
    rest = rest_joints(Shape())
    rotations = _upper_body(cycles)
    sway, bob = 0.018 * _wave(cycles, 0.3), 0.016 * _wave(2 * cycles, 0.6)
    root = np.column_stack([sway, -STRIDE * cycles, rest[0, 2] - 0.026 + bob])
    contacts = np.zeros((len(times), len(CONTACT_NAMES)))
    for side, lag in zip(SIDES, (0, 0.5), strict=True):
        hip, knee, ankle = (JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle"))
        count, phase = np.divmod(cycles - lag, 1)
        trajectory, pitch = _foot_cycle(rest, side, phase)
        target = trajectory - STRIDE * (count + lag)[:, None] * Y
        target -= root + rotations[:, 0] @ (rest[hip] - rest[0])
        thigh, shin = two_bone_ik(rest[knee] - rest[hip], rest[ankle] - rest[knee], X, target)
        rotations[:, hip] = inverse(rotations[:, 0]) @ thigh
        rotations[:, knee] = inverse(thigh) @ shin
        rotations[:, ankle] = inverse(shin) @ _rotation(X, pitch)
        contacts[:, CONTACT[f"{side}_heel"]] = phase <= HEEL_UP
        contacts[:, CONTACT[f"{side}_toe"]] = (phase >= TOE_DOWN) & (phase <= TOE_UP)
    heading = rotvec_to_matrix(HEADING * Z)
    rotations[:, 0] = heading @ rotations[:, 0]
    root = (root + STRIDE * (0.2 + seconds / CYCLE_SECONDS / 2) * Y) @ heading.T
    take = Take(times, with_relaxed_hands(rotations), root, contacts, rest, Shape(), _camera())
    return bend_toes(take)


def _wave(cycles: Curve, peak: float) -> Curve:
    return np.cos(2 * np.pi * (cycles - peak))


def _rotation(axis: Float[np.ndarray, " 3"], angles: Curve | float) -> Float[np.ndarray, "*T 3 3"]:
    return rotvec_to_matrix(np.multiply.outer(angles, axis))


def _upper_body(cycles: Curve) -> Float[np.ndarray, "T 22 3 3"]:
    rotations = np.tile(np.eye(3), (len(cycles), BODY_JOINTS, 1, 1))
    twist = -0.07 * _wave(cycles, 0)
    rotations[:, 0] = _rotation(Z, twist)
    rotations[:, JOINT["spine1"]] = _rotation(Z, -twist) @ _rotation(X, 0.04)
    rotations[:, JOINT["spine3"]] = _rotation(Z, -twist)
    rotations[:, JOINT["neck"]] = _rotation(Z, twist)
    for side, outward in zip(SIDES, (1, -1), strict=True):
        backward = 0.06 + 0.3 * outward * _wave(cycles, 0)
        bend = 0.4 - 0.18 * outward * _wave(cycles, 0.05)
        rotations[:, JOINT[f"{side}_collar"]] = _rotation(Y, 0.05 * outward)
        rotations[:, JOINT[f"{side}_shoulder"]] = _rotation(X, backward) @ _rotation(
            Y, 1.33 * outward
        )
        rotations[:, JOINT[f"{side}_elbow"]] = _rotation(Z, -outward * bend)
    return rotations


def _foot_cycle(
    rest: Float[np.ndarray, "52 3"], side: str, phase: Curve
) -> tuple[Float[np.ndarray, "T 3"], Curve]:
    """The ankle's position and the foot's pitch: it rolls over heel and ball, then swings."""
    ankle = rest[JOINT[f"{side}_ankle"]]
    heel = ankle + contact_offsets(rest)[CONTACT[f"{side}_heel"]]
    ball = rest[JOINT[f"{side}_foot"]]
    moments = [0, TOE_DOWN, HEEL_UP, TOE_UP, 0.68, 0.94, 1]
    pitch = CubicHermiteSpline(
        moments, [-0.26, 0, 0, 0.65, 0.9, -0.24, -0.26], [1.5, 0, 0, 6, 0, -3, 1.5]
    )

    def rolled(phase: Curve) -> Float[np.ndarray, "T 3"]:
        pivot = np.where(phase[:, None] < HEEL_UP, heel, ball)
        rotated = np.einsum("tab,tb->ta", _rotation(X, pitch(phase)), ankle - pivot)
        return (pivot + rotated) * [0.75, 1, 1] - 0.275 * Y

    ends = np.array([TOE_UP, 0])
    positions, velocity = rolled(ends), (rolled(ends + 1e-6) - rolled(ends)) / 1e-6
    swing = CubicHermiteSpline([TOE_UP, 1], positions - [[0], [STRIDE]] * Y, velocity)
    fraction = np.clip((phase - TOE_UP) / (1 - TOE_UP), 0, 1)
    swung = swing(phase) + 0.025 * np.sin(np.pi * fraction)[:, None] ** 2 * Z
    return np.where(phase[:, None] <= TOE_UP, rolled(phase), swung), pitch(phase)


def _camera() -> Camera:
    position = np.array([0.32, -4.4, 1.35])
    forward = unit(np.array([0.32, 0, 0.78]) - position)
    pose = np.eye(4)
    pose[:3] = np.column_stack([X, np.cross(forward, X), forward, position])
    return Camera((768, 576), 920.0, pose)


def _room(camera: Camera) -> UInt8[np.ndarray, "H W 3"]:
    """A tiled floor that ends at a plain wall."""
    width, height = camera.image_size
    columns, rows = np.meshgrid(*((np.arange(3 * n) + 0.5) / 3 - n / 2 for n in (width, height)))
    rays = np.stack([columns, rows, np.full_like(rows, camera.focal_px)], -1)
    rays, position = rays @ camera.world_from_camera[:3, :3].T, camera.world_from_camera[:3, 3]
    floor = position + rays * position[2] / np.maximum(-rays[..., 2:], 1e-6)
    dark = np.floor(floor[..., :2] / 0.5).sum(-1, keepdims=True) % 2
    image = np.where(floor[..., 1:2] < 3, np.array([176, 166, 150]) - 18 * dark, [205, 210, 216])
    return cv2.resize(image.astype(np.uint8), (width, height), interpolation=cv2.INTER_AREA)


def pictures(take: Take) -> Iterator[tuple[float, UInt8[np.ndarray, "H W 3"]]]:
    camera, triangles = take.camera or _camera(), load_mesh().triangles
    colours = random_outfit(np.random.default_rng(OUTFIT_SEED))
    rest_mesh, room = rest_vertices(take.shape), _room(camera)
    for time, joints, world in zip(take.times, take.joints, take.world_rotations, strict=True):
        vertices = skin(rest_mesh, take.rest_joints, joints, world)
        shadow = vertices + vertices[:, 2:] * [0.3, 0.5, -1]
        shaded = render(shadow, triangles, np.zeros(3), camera, room, opacity=0.3)
        behind = cv2.subtract(room, cv2.GaussianBlur(room - shaded, (0, 0), 1.5))
        yield float(time), render(vertices, triangles, colours, camera, behind, samples=2)


if __name__ == "__main__":
    write_video(pictures(walk()), RATE, OUTPUT)
