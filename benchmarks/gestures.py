"""Our body making known gestures in front of a camera, and the errors of hands fitted to it."""

from collections.abc import Iterator, Sequence

import numpy as np
from humor_backend.body.mesh import load_mesh, skin
from humor_backend.body.shape import Shape, bone_tails, rest_joints, rest_vertices
from humor_backend.body.skeleton import JOINT, PARENTS, SIDES
from humor_backend.core.camera import Camera
from humor_backend.core.filters import smoothstep
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import angle_between, rotate, rotvec_to_matrix, unit
from humor_backend.reconstruct.hands.anatomy import HAND_JOINTS, MIRRORS, WRIST, Hand
from humor_backend.reconstruct.hands.prior import angles, curl
from humor_backend.render.rasterise import render
from humor_backend.take import Take
from humor_backend.training.renders import random_backdrop, random_outfit
from jaxtyping import Float, UInt8

_SHUT, _FOLDED = (80, 95, 60), angles(thumb1_bend=20, thumb2_bend=30, thumb3_bend=40)
GESTURES = {
    "fist": curl(_SHUT) + _FOLDED,
    "open": angles(thumb1_bend=-10),
    "point": curl(_SHUT, "middle", "ring", "pinky") + _FOLDED,
    # Settings are chosen on these, and the three above are only scored.
    "victory": curl((70, 100, 65), "ring", "pinky") + _FOLDED + angles(index1_spread=8),
    "cup": curl((30, 45, 25)) + angles(thumb1_spread=10, thumb3_bend=15),
    "call": curl((75, 100, 55), "index", "middle", "ring") + angles(thumb1_bend=-25),
}
HOLD, CHANGE = 8, 5  # frames


def random_shape(rng: np.random.Generator) -> Shape:
    return Shape(*rng.uniform([1.5, 0, 0.55, 0.2, 0.2, 0.2], [1.9, 1, 0.9, 0.8, 0.8, 0.8]))


def camera_on(
    target: Float[np.ndarray, " 3"],
    azimuth: float,
    elevation: float,
    size: tuple[int, int],
    pixels_a_metre: float,
    distance: float = 3.0,
) -> Camera:
    """From `azimuth` radians to the left of the body's front, and `elevation` radians above."""
    forward = -np.array(
        [
            np.sin(azimuth) * np.cos(elevation),
            -np.cos(azimuth) * np.cos(elevation),
            np.sin(elevation),
        ]
    )
    right, pose = unit(np.cross(forward, [0, 0, 1])), np.eye(4)
    pose[:3] = np.stack([right, np.cross(forward, right), forward, target - distance * forward], -1)
    return Camera(size, pixels_a_metre * distance, pose)


def standing(
    shape: Shape, arms: Float[np.ndarray, "T 2 2"], hands: Float[np.ndarray, "T 2 24"]
) -> Take:
    """`arms` holds how far each shoulder is lowered and each elbow bent."""
    rest, count = rest_joints(shape), len(arms)
    rotations = np.tile(np.eye(3), (count, len(rest), 1, 1))
    for side, (name, mirror) in enumerate(zip(SIDES, MIRRORS, strict=True)):
        joints = [JOINT[f"{name}_shoulder"], JOINT[f"{name}_elbow"], *HAND_JOINTS[side]]
        arm = rotvec_to_matrix(arms[:, side, :, None] * [[0, 1, 0], [0, 0, -1]])
        hand = Hand.of(shape, rest, side).rotations(hands[:, side])
        rotations[:, joints] = mirror @ np.concatenate([arm, hand], 1) @ mirror
    root, contacts = np.tile(rest[0], (count, 1)), np.tile(np.repeat([1.0, 0], 4), (count, 1))
    return Take(np.arange(count) / RATE, rotations, root, contacts, rest, shape)


def gesturing(names: Sequence[str], rng: np.random.Generator) -> tuple[Take, np.ndarray]:
    """Each hand goes through the gestures as its arm sways. Also the one held (T, 2), or ""."""
    frames = np.arange(len(names) * (HOLD + CHANGE) - CHANGE)
    step, within = np.divmod(frames, HOLD + CHANGE)
    weight = smoothstep(within, HOLD - 1, HOLD + CHANGE)[:, None, None]
    order = np.stack([rng.permutation(names) for _ in SIDES], 1)
    poses = np.array([[GESTURES[name] for name in pair] for pair in (*order, order[-1])])
    hands = (1 - weight) * poses[step] + weight * poses[step + 1]
    sway = np.sin(frames[:, None, None] / 8 + rng.uniform(0, 7, (2, 5)))
    hands[..., WRIST] = rng.uniform([-1.1, -0.2, -0.5], [1.1, 0.2, 0.3], (2, 3))
    hands[..., WRIST] += sway[..., :3] * [0.3, 0.1, 0.15]
    arms = rng.uniform([0.4, 0.3], [1.2, 1.9], (2, 2)) + 0.15 * sway[..., 3:]
    return standing(random_shape(rng), arms, hands), np.where(weight[..., 0] == 0, order[step], "")


def pictures(
    take: Take, camera: Camera, rng: np.random.Generator
) -> Iterator[tuple[float, UInt8[np.ndarray, "H W 3"]]]:
    vertices, outfit = rest_vertices(take.shape), random_outfit(rng)
    width, height = camera.image_size
    backdrop = np.ascontiguousarray(random_backdrop(rng, max(width, height))[:height, :width])
    for time, joints, world in zip(take.times, take.joints, take.world_rotations, strict=True):
        posed = skin(vertices, take.rest_joints, joints, world)
        yield time, render(posed, load_mesh().triangles, outfit, camera, backdrop)


def finger_bends(take: Take) -> Float[np.ndarray, "T 2 15"]:
    """Degrees between each finger bone and the one before it; before the first comes the palm."""
    fingers = np.array(HAND_JOINTS)[:, 1:]
    tails = bone_tails(take.shape, take.rest_joints)
    bones = rotate(take.world_rotations[:, fingers], (tails - take.rest_joints)[fingers])
    before = take.joints[:, fingers] - take.joints[:, np.take(PARENTS, fingers)]
    return np.degrees(angle_between(before, bones))
