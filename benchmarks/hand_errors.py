"""The hand model's systematic errors on renders of random poses: the source of hands/'s tables.

python benchmarks/hand_errors.py
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gestures import camera_on, random_shape, standing
from humor_backend.body.mesh import load_mesh, skin
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import PARENTS
from humor_backend.core.rotations import length
from humor_backend.formats.video.picture import Picture
from humor_backend.perception.hands.landmarks import find_hand, region_around, rms_radius
from humor_backend.perception.hands.tracking import MIN_PRESENCE
from humor_backend.reconstruct.hands import fit, prior
from humor_backend.reconstruct.hands.anatomy import (
    HAND_JOINTS,
    HAND_METRES,
    HIGH,
    LOW,
    MIRRORS,
    Hand,
)
from humor_backend.reconstruct.hands.measurements import DEPTH_WEIGHTS
from humor_backend.render.rasterise import render
from humor_backend.training.renders import random_backdrop, random_outfit
from jaxtyping import Float

PEOPLE, POSES = 40, 12
HAND_PIXELS = (40, 150)
DISTANCE = 3.0


class Sample(NamedTuple):
    angles: Float[np.ndarray, " 24"]
    base: Float[np.ndarray, "3 3"]  # the camera's axes from a left forearm's
    # In metres along the camera's axes, as if the hand had the default size.
    true: Float[np.ndarray, "21 3"]
    found: Float[np.ndarray, "21 3"]


def random_pose(rng: np.random.Generator) -> Float[np.ndarray, " 24"]:
    """Half the hands curl as one. In the others, each finger is out, shut or between."""
    apart = rng.choice([0.05, 0.5, 0.9], 4, p=[0.4, 0.2, 0.4])
    curls = (apart if rng.uniform() < 0.5 else rng.uniform(-0.1, 1.1)) + rng.normal(0, 0.1, 4)
    pose = rng.uniform(0.2, 0.8, len(LOW)) * (HIGH - LOW) + LOW
    pose[prior.BENDS] = np.radians(np.outer(curls.clip(0, 1), [80, 100, 65]))
    pose[prior.BENDS] += np.radians(rng.normal(0, [14, 12, 10], (4, 3)))
    return pose.clip(LOW, HIGH)


def samples_of_one_person(rng: np.random.Generator) -> list[Sample]:
    shape, outfit, triangles = random_shape(rng), random_outfit(rng), load_mesh().triangles
    poses = np.array([[random_pose(rng)] * 2 for _ in range(POSES)])
    take = standing(shape, rng.uniform([0.5, 0.2], [1.3, 2.2], (POSES, 2, 2)), poses)
    vertices, samples = rest_vertices(shape), []
    for frame, (joints, world) in enumerate(zip(take.joints, take.world_rotations, strict=True)):
        side = frame % 2
        hand, wrist = Hand.of(shape, take.rest_joints, side), HAND_JOINTS[side][0]
        base = world[PARENTS[wrist]] @ MIRRORS[side]
        points = hand.posed(poses[frame, :1], base[None])[0][0] + joints[wrist]
        pixels = np.exp(rng.uniform(*np.log(HAND_PIXELS)))
        size, azimuth = int(2.4 * pixels), (1 - 2 * side) * rng.uniform(-0.7, 1.7)
        elevation, scale = rng.uniform(-0.5, 0.6), pixels / hand.length
        camera = camera_on(points[9], azimuth, elevation, (size, size), scale, DISTANCE)
        posed = skin(vertices, take.rest_joints, joints, world)
        shown = triangles[np.abs(camera.project(posed) / size - 0.5).max(1)[triangles[:, 0]] < 0.6]
        image = Picture.of(
            render(posed, shown, outfit, camera, random_backdrop(rng, size), samples=2)
        )
        found = find_hand(image, region_around(camera.project(points)))
        found = find_hand(image, region_around(found.pixels))
        if found.presence > MIN_PRESENCE and round(found.rightness) == side:
            depth = found.points[:, 2] * rms_radius(found.pixels) / rms_radius(found.points[:, :2])
            seen = np.column_stack([found.pixels - size / 2, depth]) / pixels
            true = (camera.to_camera(points) - [0, 0, DISTANCE]) / hand.length
            base = camera.world_from_camera[:3, :3].T @ base
            samples.append(Sample(poses[frame, 0], base, HAND_METRES * true, HAND_METRES * seen))
    return samples


def offsets(hand: Hand, samples: Sample) -> Float[np.ndarray, "21 3"]:
    """Each keypoint's shift on its bone that explains its residuals in the image best."""
    residuals = (samples.found - samples.true)[..., :2]
    good = length(residuals).mean(1) < 0.018
    plain, *shifted = (
        replace(hand, keypoints=hand.keypoints + shift).posed(samples.angles, samples.base)[0]
        for shift in (0, *np.eye(3))
    )
    jacobians = np.stack([points - plain for points in shifted], -1)[good, :, :2]
    return np.array(
        [
            np.linalg.lstsq(jacobians[:, n].reshape(-1, 3), residuals[good, n].ravel())[0]
            for n in range(len(hand.keypoints))
        ]
    )


def main() -> None:
    rng, hand = np.random.default_rng(1000), Hand.of(Shape(), rest_joints(Shape()), 0)
    rows = [sample for _ in range(PEOPLE) for sample in samples_of_one_person(rng)]
    samples = Sample(*map(np.array, zip(*rows, strict=True)))
    print(f"{len(rows)} of {PEOPLE * POSES} hands were found. Offsets in millimetres:")
    print(np.round(1000 * offsets(hand, samples)).astype(int).tolist())

    lines = fit.lines_of(samples.found)
    weights = np.ones_like(lines)
    weights[..., 2] = DEPTH_WEIGHTS[fit.LINES].min(1)
    measurements = fit.HandMeasurements(lines, weights, samples.base, np.zeros((len(rows), 3)))
    solutions, costs = fit.fit_frames(hand.as_detected(), measurements, lambda done: None)
    fitted = solutions[np.arange(len(rows)), costs.argmin(1), :-1].clip(LOW, HIGH)
    fitted, true = (np.degrees(a[:, prior.BENDS]).reshape(-1, 3) for a in (fitted, samples.angles))
    print("A finger's fitted curl, and the median of what its three bends lack, in degrees:")
    for middle in range(15, 270, 30):
        near = np.abs(fitted.sum(1) - middle) < 15
        print(middle, np.median((true - fitted)[near], 0).round().tolist(), f"({near.sum()})")


if __name__ == "__main__":
    main()
