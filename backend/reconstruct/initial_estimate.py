"""MotioNet's reading of a clip of any length, blended from overlapping windows."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn import functional

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points, forward_kinematics, rotate
from ..body.markers import KEYPOINT_MARKERS
from ..body.proportions import stretched_joints
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT_NAMES, KEYPOINT_NAMES, mirror_order
from ..models.layers import nearest_rotation
from ..models.motion_state import Pose
from ..models.motionet import WINDOW, MotioNet
from ..models.store import load_network
from ..models.virtual_camera import Depths, Sighting, aim, aimed_features, homogeneous
from ..models.windows import WindowMeans, overlapping
from .measurements import CameraEvidence, Evidence, MarkerEvidence
from .variables import DEFAULT_JOINTS

STRIDE = 16
VIRTUAL_DISTANCE = 4.0  # metres between markers and the camera that is made up for them
_BODY_MIRROR = mirror_order(JOINT_NAMES[:BODY_JOINTS])


class Guess(NamedTuple):
    """In the sensor's frame."""

    pose: Pose  # with the root at the origin
    log_scales: Float[Tensor, " 9"]
    up: Float[Tensor, " 3"]
    velocity: Float[Tensor, "T 3"]
    contact_logits: Float[Tensor, "T 8"]
    sensor_from_view: Float[Tensor, "T 3 3"]
    spreads: Float[Tensor, "T 22 3"]  # each joint's likely error along the view's axes

    @property
    def rest_joints(self) -> Float[Tensor, "52 3"]:
        return stretched_joints(DEFAULT_JOINTS, self.log_scales)

    def posed(self) -> tuple[Float[Tensor, "T 22 3"], Float[Tensor, "T 22 3 3"]]:
        return forward_kinematics(self.pose.rotations(), self.pose.root, self.rest_joints)

    def keypoints(self) -> Float[Tensor, "T 23 3"]:
        return attached_points(*self.posed(), KEYPOINT_JOINTS, keypoint_offsets(self.rest_joints))


class _Reading(NamedTuple):
    """All with an entry for each frame, so that windows can be averaged."""

    rotations: Float[Tensor, "*batch 22 3 3"]
    log_scales: Float[Tensor, "*batch 9"]
    up: Float[Tensor, "*batch 3"]
    velocity: Float[Tensor, "*batch 3"]
    contact_logits: Float[Tensor, "*batch 8"]
    view: Float[Tensor, "*batch 3 3"]
    log_errors: Float[Tensor, "*batch 22 2"]


def read_motion(evidence: Evidence, tick: Callable[[], None]) -> Guess:
    blend = WindowMeans(len(evidence.visit))
    for index, inside in overlapping(evidence.visit, WINDOW, STRIDE):
        tick()
        sighting, sensor_from_camera = filmed(evidence, index, inside)
        # A window knows nothing if it shows nobody.
        trust = inside * (sighting.confidence.mean((1, 2))[:, None] + 1e-4)
        blend.add(index, trust, _read_both_ways(sighting, sensor_from_camera))
    mean = _Reading(*blend.means())
    errors = mean.log_errors.exp()
    sureness = errors.mean((1, 2)) ** -2
    return Guess(
        pose=Pose.from_rotations(torch.zeros_like(mean.up), nearest_rotation(mean.rotations)),
        log_scales=sureness @ mean.log_scales / sureness.sum(),
        up=functional.normalize(sureness @ mean.up, dim=0),
        velocity=mean.velocity,
        contact_logits=mean.contact_logits,
        sensor_from_view=nearest_rotation(mean.view),
        spreads=errors[..., [0, 0, 1]],
    )


def filmed(
    evidence: Evidence, index: Int[Tensor, "B W"], inside: Tensor
) -> tuple[Sighting, Float[Tensor, "*#batch 3 3"]]:
    if evidence.markers:
        return _film_markers(evidence.markers, index, inside)
    assert evidence.sighting
    rays, confidence, depths, kind = evidence.sighting
    kind = kind.expand(len(index))
    sighting = Sighting(
        rays[0, index], confidence[0, index] * inside[..., None], depths[0, index], kind
    )
    if evidence.camera:
        return _held_still(sighting, evidence.camera, index)
    return sighting, torch.eye(3, device=index.device)


def _held_still(
    sighting: Sighting, camera: CameraEvidence, index: Int[Tensor, "B W"]
) -> tuple[Sighting, Float[Tensor, "B 1 3 3"]]:
    """As seen by a camera that stays as it is in each window's middle: MotioNet knows no other."""
    middle = (index[:, :1] + index[:, -1:]) // 2
    sensor_from_camera = camera.turns[middle]
    points = homogeneous(sighting.rays) @ camera.turns[index].mT @ sensor_from_camera
    if camera.travel is not None and camera.distances is not None:
        shifts = (camera.travel[index] - camera.travel[middle])[:, :, None] @ sensor_from_camera
        points = functional.normalize(points, dim=-1) * camera.distances[index, :, None] + shifts
        # It steps back, lest the person walk through it.
        points[..., 2] += shifts.norm(dim=-1).amax(1, keepdim=True)
    rays = points[..., :2] / points[..., 2:].clamp_min(0.2)
    return sighting._replace(rays=rays), sensor_from_camera


def _film_markers(
    markers: MarkerEvidence, index: Int[Tensor, "B W"], inside: Tensor
) -> tuple[Sighting, Float[Tensor, "3 3"]]:
    """Through a level camera that stands before each window's middle."""
    down = -markers.rough_up
    others = torch.linalg.cross(down[None], torch.eye(3, device=down.device))
    right = functional.normalize(others[others.norm(dim=-1).argmax()], dim=0)
    sensor_from_camera = torch.stack([right, down, torch.linalg.cross(right, down)], -1)
    points = markers.positions[index][:, :, KEYPOINT_MARKERS] @ sensor_from_camera
    seen = (markers.confidence[index][:, :, KEYPOINT_MARKERS] > 0) & inside[..., None]
    shares = seen[..., None] / seen.sum((1, 2)).clamp_min(1)[:, None, None, None]
    points = (points - (points * shares).sum((1, 2), keepdim=True)) * seen[..., None]
    points[..., 2] += VIRTUAL_DISTANCE + points.norm(dim=-1).amax((1, 2), keepdim=True)
    sight = functional.normalize((points * seen[..., None]).sum(2, keepdim=True), dim=-1)
    kind = torch.full((len(index),), Depths.MEASURED, device=index.device)
    rays = points[..., :2] / points[..., 2:]
    return Sighting(rays, seen.float(), (points * sight).sum(-1), kind), sensor_from_camera


def _read_both_ways(
    sighting: Sighting, sensor_from_camera: Float[Tensor, "*#batch 3 3"]
) -> _Reading:
    """The mean of the readings of the windows and of their mirror images."""
    flip, twins = sighting.rays.new_tensor([-1, 1, 1]), mirror_order(KEYPOINT_NAMES)
    rays, confidence, depths = (part[:, :, twins] for part in sighting[:3])
    plain, other = (
        _read(sighting),
        _read(Sighting(rays * flip[:2], confidence, depths, sighting.kind)),
    )
    unmirrored = _Reading(
        rotations=other.rotations[:, :, _BODY_MIRROR] * flip * flip[:, None],
        log_scales=other.log_scales,
        up=other.up * flip,
        velocity=other.velocity * flip,
        contact_logits=other.contact_logits[..., mirror_order(CONTACT_NAMES)],
        view=plain.view,
        log_errors=other.log_errors[:, :, _BODY_MIRROR],
    )
    mean = _Reading(*((a + b) / 2 for a, b in zip(plain, unmirrored, strict=True)))
    view = sensor_from_camera @ mean.view
    mean.rotations[:, :, 0] = view @ mean.rotations[:, :, 0]
    return mean._replace(up=rotate(view, mean.up), velocity=rotate(view, mean.velocity), view=view)


def _read(sighting: Sighting) -> _Reading:
    features, centre = aimed_features(sighting)
    # Keypoints that are no body must not throw the network, and the fit after it, out of range.
    found = load_network(MotioNet, features.device)(features.clamp(-10, 10))
    return _Reading(
        rotations=found.rotations,
        log_scales=found.log_scales.clamp(-0.6, 0.6)[:, None].expand(-1, WINDOW, -1),
        up=found.up,
        velocity=found.velocity.clamp(-15, 15),
        contact_logits=found.contact_logits,
        view=aim(centre),
        log_errors=found.log_errors.clamp(-5.3, 0),
    )
