"""A body as a few hundred points in tensors: all that the network and the polish see of it."""

from dataclasses import astuple
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from ..body.body_points import RestBody, bone_frames, in_parts, part_of_vertex, posed, rest_body
from ..body.collision import OBSTACLES, SLICES, collision_shapes, depths, obstacles_of
from ..body.kinematics import CONTACT_JOINTS, contact_offsets
from ..body.mass import mass_of
from ..body.proportions import bone_vectors
from ..body.shape import Shape, rest_joints
from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.rotations import length, perpendicular_part, unit
from ..motion.support import ADULT_HIPS

# The limbs' collision spheres: each on a bone, a fraction of the distance to another joint.
_LIMB_SPHERES = (
    *(("shoulder", "elbow", fraction) for fraction in (0.6, 0.95)),
    *(("elbow", "wrist", fraction) for fraction in (0.25, 0.55, 0.9)),
    *(("wrist", "middle1", fraction) for fraction in (0.7, 1.4)),
    *(("hip", "knee", fraction) for fraction in (0.6, 0.95)),
    *(("knee", "ankle", fraction) for fraction in (0.35, 0.8)),
)
_SPHERES = [
    (f"{side}_{bone}", f"{side}_{end}", fraction)
    for side in SIDES
    for bone, end, fraction in _LIMB_SPHERES
]
SPHERES = len(_SPHERES)
PALMS = [_SPHERES.index((f"{side}_wrist", f"{side}_middle1", 0.7)) for side in SIDES]
_PAIRS = [
    (n, obstacle) for n, sphere in enumerate(_SPHERES) for obstacle in obstacles_of(sphere[0])
]
_PAIR_SPHERES, _PAIR_OBSTACLES = map(list, zip(*_PAIRS, strict=True))
_FEET = [JOINT[f"{side}_{part}"] for side in SIDES for part in ("ankle", "foot")]
IDENTITY = 6 + BODY_JOINTS


class BoneMotion(NamedTuple):
    """At 30 frames a second."""

    axes: Float[Tensor, "B T 3 3 22"]  # each bone's rotation in the world, with the bones last
    root: Float[Tensor, "B T 3"]

    @property
    def frames(self) -> Float[Tensor, "B T 3 67"]:
        return bone_frames(self.axes.movedim(-1, -3), self.root)


class ProxyPoints(NamedTuple):
    """A body's points in motion."""

    skin_heights: Float[Tensor, "B T P"]
    soles: Float[Tensor, "B T 3 4"]  # balls and heels, at height 0 when they stand on the floor
    mass: Float[Tensor, "B T 3 88"]
    spheres: Float[Tensor, "B T 3 22"]
    frames: Float[Tensor, "B T 3 67"]


class ProxyBody(NamedTuple):
    """From `joints` on, all but `mass_fractions`, `radii` and `ellipses` are coefficients."""

    size: Float[Tensor, "B 1"]
    identity: Float[Tensor, "B 28"]  # the sliders and the bones' lengths
    clearances: Float[Tensor, "B 3 4"]  # of the soles' points above a floor that they stand on
    joints: Float[Tensor, "B 67 22"]
    skin: Float[Tensor, "B 67 P"]
    soles: Float[Tensor, "B 67 4"]
    mass: Float[Tensor, "B 67 88"]
    mass_fractions: Float[Tensor, "B 88"]
    spheres: Float[Tensor, "B 67 22"]
    radii: Float[Tensor, "B 22"]
    stacks: Float[Tensor, "B 67 36"]
    ellipses: Float[Tensor, "B 90 4"]

    def points(self, motion: BoneMotion) -> ProxyPoints:
        frames = motion.frames
        soles, mass, spheres = (posed(frames, r) for r in (self.soles, self.mass, self.spheres))
        heights = posed(frames[:, :, 2:], self.skin)[:, :, 0]
        return ProxyPoints(heights, soles - self.clearances[:, None], mass, spheres, frames)

    @torch.no_grad()
    def nearest_obstacles(self, points: ProxyPoints) -> Int[Tensor, "B T 22"]:
        """The obstacle that each sphere is deepest in, or else nearest to."""
        stacks = self._stacks(points)
        pairs = torch.tensor([_PAIR_SPHERES, _PAIR_OBSTACLES], device=stacks.device)
        spheres = points.spheres.gather(-1, pairs[0].expand(*points.spheres.shape[:-1], -1))
        table = stacks.new_full((*stacks.shape[:2], SPHERES, len(OBSTACLES)), -2)
        obstacles = pairs[1].expand(*stacks.shape[:2], -1)
        table[:, :, pairs[0], pairs[1]] = self._depths(spheres, stacks, obstacles)
        return table.max(-1).indices

    def overlaps(
        self, points: ProxyPoints, obstacles: Int[Tensor, "B T 22"]
    ) -> Float[Tensor, "B T 22"]:
        """How deep each sphere is in its obstacle; negative if it is clear of it."""
        return self._depths(points.spheres, self._stacks(points), obstacles) + self.radii[:, None]

    def _stacks(self, points: ProxyPoints) -> Float[Tensor, "B T 3 4 9"]:
        return posed(points.frames, self.stacks).unflatten(-1, (4, len(OBSTACLES)))

    def _depths(
        self,
        points: Float[Tensor, "B T 3 N"],
        stacks: Float[Tensor, "B T 3 4 9"],
        obstacles: Int[Tensor, "B T N"],
    ) -> Float[Tensor, "B T N"]:
        stacks = stacks.gather(-1, obstacles[:, :, None, None].expand(-1, -1, 3, 4, -1))
        bodies = len(OBSTACLES) * torch.arange(len(stacks), device=stacks.device)[:, None, None]
        return depths(points, stacks, self.ellipses.flatten(0, 1), SLICES * (bodies + obstacles))


def proxy_body(bodies: list[RestBody], device: torch.device) -> ProxyBody:
    columns = (np.array(column, np.float32) for column in zip(*map(_arrays, bodies), strict=True))
    return ProxyBody(*(torch.tensor(column, device=device) for column in columns))


@cache
def skin_parts() -> Int[np.ndarray, " P"]:
    """The bone of each of a proxy body's skin points, in rising order."""
    return part_of_vertex()[_outermost()]


def _arrays(body: RestBody) -> tuple[np.ndarray, ...]:
    joints, mass, shapes = body.joints, mass_of(body), collision_shapes(body)
    bones = length(bone_vectors(joints))[:BODY_JOINTS] / joints[0, 2]
    identity = np.concatenate([2 * np.subtract(astuple(body.shape), astuple(Shape())), 4 * bones])
    soles = joints[CONTACT_JOINTS[:4]] + contact_offsets(joints)[:4]
    spheres = np.array([_sphere(body, *sphere) for sphere in _SPHERES])
    centres, radii = spheres[:, :3], spheres[:, 3]
    return (
        *(joints[0, 2:] / ADULT_HIPS, identity, soles.T * [[0], [0], [1]]),
        body.point_coefficients(list(range(BODY_JOINTS)), joints[:BODY_JOINTS]),
        *(body.skin_coefficients(_outermost()), body.point_coefficients(CONTACT_JOINTS[:4], soles)),
        *(mass.coefficients, mass.fractions),
        *(body.point_coefficients([JOINT[sphere[0]] for sphere in _SPHERES], centres), radii),
        *shapes,
    )


def _sphere(body: RestBody, bone: str, end: str, fraction: float) -> Float[np.ndarray, " 4"]:
    """The middle of the limb's cross-section there, and its mean radius."""
    start, end_at = body.joints[[JOINT[bone], JOINT[end]]]
    position, axis = start + fraction * (end_at - start), unit(end_at - start)
    offsets = body.vertices[in_parts(bone)] - position
    ring = perpendicular_part(offsets[np.argsort(np.abs(offsets @ axis))[:40]], axis)
    middle = (ring.min(0) + ring.max(0)) / 2
    return np.append(position + middle, length(ring - middle).mean())


@cache
def _outermost() -> Int[np.ndarray, " P"]:
    """The vertices of each part that lie furthest in some direction: those that meet a floor."""
    vertices = rest_body(Shape(), rest_joints(Shape())).vertices
    cube = np.array(list(product((-1, 0, 1), repeat=3)))
    around = cube[np.abs(cube).sum(1) % 2 == 1]  # towards its faces and corners
    downward = np.array([(x, y, -6) for x, y in product((-1, 0, 1), repeat=2)])
    chosen = []
    for part in np.unique(part_of_vertex()):
        own = np.flatnonzero(part_of_vertex() == part)
        directions = np.concatenate([around, downward]) if part in _FEET else around
        chosen.append(np.unique(own[(vertices[own] @ directions.T).argmax(0)]))
    return np.concatenate(chosen)
