"""Synthetic lying, sitting, kneeling, rolling over and getting up, which captures seldom hold."""

from dataclasses import replace

import numpy as np
import roma
import torch
from jaxtyping import Float

from ..body.body_points import bone_frames, part_of_vertex, posed, rest_body
from ..body.kinematics import forward_kinematics
from ..body.mass import mass_of
from ..body.shape import Shape, rest_joints
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT_NAMES
from ..core.filters import gaussian_smooth
from ..core.resampling import RATE, resample
from ..core.rotations import rotvec_to_matrix
from ..motion.contacts import label_contacts
from ..take import Take
from .key_poses import KeyPose, random_motion

_SUPINE = {"pitch": (-92, -88), "spine": (-3, 8), "neck": (-5, 15), "look": (-45, 45)}
_PRONE = {"pitch": (88, 92), "spine": (-10, 0), "neck": (-30, -5), "look": (-80, 80)}
_PRONE |= {"hip": (-3, 5), "ankle": (40, 60)}
_ARMS_OUT = {"shoulder": (-8, 8), "arm_out": (60, 150), "arm_twist": (62, 85), "elbow": (10, 115)}
_ARMS_DOWN = {"shoulder": (-10, 5), "arm_out": (8, 55), "arm_twist": (-60, -25)}
_ARMS_BEHIND = {"shoulder": (-45, -20), "arm_out": (10, 30), "elbow": (5, 25), "palm": (40, 75)}
_ARMS_AHEAD = {"shoulder": (10, 55), "arm_twist": (-60, -10), "elbow": (20, 90)}
_ARMS_PROPPED = {"arm_out": (3, 12), "elbow": (3, 15), "palm": (70, 80), "neck": (-40, 0)}
_KNEES_UP = {"pitch": (-40, -25), "hip": (95, 112), "knee": (95, 120), "hip_out": (0, 20)}
_LEGS_OUT = {"pitch": (-30, -20), "hip": (62, 72), "knee": (3, 20), "hip_out": (0, 25)}
_CROSSED = {"hip": (85, 100), "hip_out": (35, 48), "hip_twist": (60, 75), "knee": (125, 140)}
_SITS = "sit sit_back sit_long sit_long_back"
_BACKS = "back back_arms_out back_knees_up"
_FRONTS = "front front_arms_out"
POSES = {
    "stand": KeyPose("squat", on_feet=True),
    "squat": KeyPose(
        "stand stand sit sit_back all_fours kneel",
        {"pitch": (25, 38), "spine": (15, 40), "neck": (-30, 0), "hip": (112, 125)}
        | {"knee": (110, 128), "hip_out": (5, 18)}
        | _ARMS_AHEAD
        | {"shoulder": (45, 90)},
        on_feet=True,
    ),
    "sit": KeyPose(
        f"squat cross_legged {_SITS} back_knees_up", _KNEES_UP | _ARMS_AHEAD | {"spine": (30, 55)}
    ),
    "sit_back": KeyPose(
        f"squat recline side {_SITS}", _KNEES_UP | _ARMS_BEHIND | {"spine": (5, 25)}
    ),
    "sit_long": KeyPose(
        f"cross_legged {_SITS} {_BACKS}", _LEGS_OUT | _ARMS_AHEAD | {"spine": (25, 55)}
    ),
    "sit_long_back": KeyPose(f"recline {_SITS}", _LEGS_OUT | _ARMS_BEHIND | {"spine": (0, 20)}),
    "cross_legged": KeyPose(
        "cross_legged sit sit_long",
        {"pitch": (-25, -12), "spine": (20, 45)} | _CROSSED | _ARMS_AHEAD,
    ),
    "recline": KeyPose(
        f"sit_back side {_BACKS}",
        {"pitch": (-75, -66), "spine": (20, 35), "neck": (10, 35), "hip": (18, 45)}
        | {"knee": (5, 55), "shoulder": (-50, -40), "elbow": (75, 95)},
    ),
    "back": KeyPose(f"side side recline sit_long {_BACKS}", _SUPINE | _ARMS_DOWN),
    "back_arms_out": KeyPose(f"side {_BACKS}", _SUPINE | _ARMS_OUT | {"hip_out": (0, 22)}),
    "back_knees_up": KeyPose(
        f"side sit back_legs_up {_BACKS}",
        _SUPINE | _ARMS_DOWN | {"hip": (40, 60), "knee": (85, 120), "elbow": (5, 100)},
    ),
    "back_legs_up": KeyPose(
        _BACKS,
        _SUPINE | {"hip": (65, 115), "knee": (5, 110), "shoulder": (0, 80), "elbow": (10, 90)},
    ),
    "side": KeyPose(
        f"back back_knees_up all_fours {_FRONTS}",
        {"pitch": (-92, -88), "roll": (70, 110), "spine": (0, 30), "hip": (10, 80)}
        | {"hip_out": (-6, 2), "hip_twist": (-5, 5), "knee": (15, 105), "shoulder": (45, 125)}
        | {"arm_out": (-10, 8), "elbow": (20, 110)},
    ),
    "front": KeyPose(f"side side sphinx {_FRONTS}", _PRONE | _ARMS_DOWN | {"knee": (2, 25)}),
    "front_arms_out": KeyPose(
        f"side sphinx push_up {_FRONTS}", _PRONE | _ARMS_OUT | {"knee": (2, 45)}
    ),
    "sphinx": KeyPose(
        "front_arms_out side all_fours",
        _PRONE
        | {"pitch": (78, 84), "spine": (-35, -22), "look": (-30, 30), "hip": (-10, -4)}
        | {"knee": (3, 90), "shoulder": (50, 70), "elbow": (70, 95)},
    ),
    "push_up": KeyPose(
        "plank all_fours front_arms_out",
        {"pitch": (84, 87), "ankle": (-10, 5), "shoulder": (-25, -10), "arm_out": (30, 45)}
        | {"elbow": (105, 120), "palm": (65, 80), "neck": (-30, 0)},
        symmetric=True,
    ),
    "plank": KeyPose(
        "push_up all_fours",
        _ARMS_PROPPED
        | {"pitch": (72, 76), "hip": (2, 12), "ankle": (-10, 5), "shoulder": (68, 80)},
        symmetric=True,
    ),
    "all_fours": KeyPose(
        "squat kneel sphinx plank push_up",
        _ARMS_PROPPED
        | {"pitch": (76, 84), "hip": (72, 100), "knee": (92, 115), "ankle": (45, 60)}
        | {"shoulder": (72, 92)},
        symmetric=True,
    ),
    "kneel": KeyPose(
        "all_fours squat",
        {"pitch": (-5, 10), "hip": (58, 70), "knee": (148, 156), "ankle": (55, 65)} | _ARMS_AHEAD,
        symmetric=True,
    ),
}

# What a squared radian away from the key pose costs, in metres of the centre of mass's height.
_STIFFNESS = {"pelvis": 0.4, "spine1": 0.5, "spine2": 0.4, "spine3": 0.3, "neck": 0.03, "hip": 0.1}
_STIFFNESS |= {"knee": 0.05, "ankle": 0.03, "shoulder": 0.015, "elbow": 0.008, "wrist": 0.004}
_PARTS = [name.split("_")[-1] for name in JOINT_NAMES[:BODY_JOINTS]]
_HINGES = {"knee": (1, 0, 0), "elbow": (0, 0, 1)}
_FOLDED = 2.75  # radians
_SETTLE_EVERY, _SETTLE_STEPS = 6, 40
_POINTS_PER_PART = 24
_TOUCH = 0.008  # metres: skin this near to the lowest point shares the weight


def floor_motions(count: int, frames: int, rng: np.random.Generator) -> list[Take]:
    """On the default body, without fingers."""
    motions = [random_motion(POSES, frames, rng) for _ in range(count)]
    rotations, on_feet = (np.stack(part, 1) for part in zip(*motions, strict=True))
    skin, clock = _skin_points(rng), np.arange(frames)
    knots = slice(None, None, _SETTLE_EVERY)
    sag = _settled(rotations[knots], 1 - on_feet[knots], skin)
    sag = gaussian_smooth(resample(clock[knots], sag, clock), _SETTLE_EVERY / 2)
    # A bent hip or knee pushes out skin that is not outermost at rest.
    dense = rest_body(Shape(), rest_joints(Shape())).skin_coefficients(slice(None, None, 3))
    skin = np.concatenate([skin, dense], 1)
    return [_resting(rotations[:, n] @ rotvec_to_matrix(sag[:, n]), skin) for n in range(count)]


def _skin_points(rng: np.random.Generator) -> Float[np.ndarray, "67 P"]:
    """Each part's outermost vertices, which are the ones that can touch a floor."""
    body, chosen = rest_body(Shape(), rest_joints(Shape())), []
    for part in range(BODY_JOINTS):
        own = np.flatnonzero(part_of_vertex() == part)
        directions = np.concatenate([np.eye(3), rng.normal(size=(_POINTS_PER_PART // 2, 3))])
        extents = body.vertices[own] @ directions.T
        chosen += [own[extents.argmax(0)], own[extents.argmin(0)]]
    return body.skin_coefficients(np.unique(np.concatenate(chosen)))


@torch.enable_grad()
def _settled(
    rotations: Float[np.ndarray, "T B 22 3 3"],
    gravity: Float[np.ndarray, "T B"],
    skin: Float[np.ndarray, "67 P"],
) -> Float[np.ndarray, "T B 22 3"]:
    """How far each joint gives way when the pose sinks onto the floor, with springs for muscles."""
    rest = rest_joints(Shape())
    mass = mass_of(rest_body(Shape(), rest))
    centre = mass.coefficients[:, :BODY_JOINTS] @ mass.volumes / mass.volumes.sum()
    free = np.array([_HINGES.get(part, (part in _STIFFNESS,) * 3) for part in _PARTS])
    stiffness = np.array([[_STIFFNESS.get(part, 0)] for part in _PARTS])
    start, weight, points, rest, free, stiffness = (
        torch.tensor(array, dtype=torch.float32)
        for array in (rotations, gravity, skin - centre[:, None], rest, free, stiffness)
    )
    # A knee or an elbow stays between straight and folded.
    bends = roma.rotmat_to_rotvec(start)
    hinged = torch.tensor([[part in _HINGES] for part in _PARTS])
    low = torch.where(hinged, -_FOLDED * (bends < 0) - bends, -torch.inf)
    high = torch.where(hinged, _FOLDED * (bends > 0) - bends, torch.inf)
    sag, origin = torch.zeros_like(bends, requires_grad=True), torch.zeros(*gravity.shape, 3)
    optimiser = torch.optim.Adam([sag], 0.05, (0.7, 0.99))
    for step in range(_SETTLE_STEPS):
        optimiser.param_groups[0]["lr"] = 0.05 * (1 - step / _SETTLE_STEPS)
        world = forward_kinematics(start @ roma.rotvec_to_rotmat(sag * free), origin, rest)[1]
        heights = bone_frames(world, origin)[..., 2, :] @ points
        centre_height = _TOUCH * (-heights / _TOUCH).logsumexp(-1)
        optimiser.zero_grad()
        ((weight * centre_height).sum() + (stiffness * sag**2).sum()).backward()
        optimiser.step()
        sag.data.clamp_(low, high)
    return (sag * free).detach().numpy()


def _resting(rotations: Float[np.ndarray, "T 22 3 3"], skin: Float[np.ndarray, "67 P"]) -> Take:
    """The trajectory with which the skin touches the floor and slides on it least."""
    frames, rest = len(rotations), rest_joints(Shape())
    origin = np.zeros((frames, 3))
    points = posed(bone_frames(forward_kinematics(rotations, origin, rest)[1], origin), skin)
    lowest = points[:, 2].min(-1)
    touching = np.exp((lowest[:, None] - points[:, 2]) / (2 * _TOUCH))[1:, None]
    steps = -(np.diff(points[:, :2], axis=0) * touching).sum(-1) / touching.sum(-1)
    root = np.column_stack([np.concatenate([origin[:1, :2], steps.cumsum(0)]), -lowest - _TOUCH])
    contacts = np.zeros((frames, len(CONTACT_NAMES)))
    take = Take(
        np.arange(frames) / RATE, rotations, gaussian_smooth(root, 0.7), contacts, rest, Shape()
    )
    return replace(take, contacts=label_contacts(take))
