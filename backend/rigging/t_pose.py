"""The rotation of each bone that brings another skeleton from its rest pose into our T-pose.

Only joint positions are read, so bone rolls and axes do not matter. A bone whose rotation is C
follows our joint's world rotation W if it is rotated from its rest by W @ C.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from ..body.shape import Shape, bone_tails, rest_joints
from ..body.skeleton import FINGERS, JOINT, JOINT_NAMES, PARENTS, SIDES
from ..core import rotations as so3
from ..core.annotations import Float
from ..core.filters import smoothstep
from ..core.rotations import X, Z, aim, angle_between, inverse, length, swing, unit
from .bone_tree import line_to
from .limbs import ARMS, LEGS, Limb
from .skeleton_motion import RestPose

Rotation = Float[np.ndarray, "3 3"]
Vector = Float[np.ndarray, " 3"]

_AXES = np.concatenate([np.eye(3), -np.eye(3)])
_LEAN_LIMIT = np.radians(30)  # a body that is this near to an axis was modelled along it
_LEG_LIMIT = np.radians(16)


@cache
def our_skeleton() -> tuple[Float[np.ndarray, "52 3"], Float[np.ndarray, "52 3"]]:
    """The default body's joints, and its bones as vectors."""
    joints = rest_joints(Shape())
    return joints, bone_tails(Shape(), joints) - joints


def middle(points: np.ndarray, bones: Mapping[str, int], part: str) -> np.ndarray:
    return points[..., [bones[f"{side}_{part}"] for side in SIDES], :].mean(-2)


def slerp(start: np.ndarray, end: np.ndarray, weight: float | np.ndarray) -> np.ndarray:
    return start @ so3.scale_rotation(inverse(start) @ end, weight)


def upright_rotation(rest: RestPose, bones: Mapping[str, int]) -> Rotation:
    """Stands the whole body up and faces it to the front."""
    up = unit(middle(rest.heads, bones, "shoulder") - middle(rest.heads, bones, "ankle"))
    axis = _AXES[(_AXES @ up).argmax()]
    left, right = (
        rest.heads[[bones[f"{side}_{part}"] for part in ("hip", "shoulder")]] for side in SIDES
    )
    up = axis if angle_between(up, axis) < _LEAN_LIMIT else up
    return aim(up, (left - right).sum(0), Z, X)


def stands(rest: RestPose, bones: Mapping[str, int], splay: float = _LEG_LIMIT) -> bool:
    """Whether the body is upright over legs that lean by less than `splay`."""
    heads = rest.heads @ upright_rotation(rest, bones).T
    legs = np.array([heads[bones[leg.upper]] - heads[bones[leg.end]] for leg in LEGS])
    trunk = middle(heads, bones, "shoulder") - middle(heads, bones, "hip")
    return bool(angle_between(legs, Z).max() < splay and angle_between(trunk, Z) < np.pi / 3)


def t_pose_rotations(
    rest: RestPose, bones: Mapping[str, int], hinges: Mapping[str, Vector]
) -> dict[str, Rotation]:
    """`hinges` are the axes that some elbows and knees must bend about, in either sense."""
    upright = upright_rotation(rest, bones)
    # The rig's own posture is its neutral one: a stoop stays a stoop.
    rotations = dict.fromkeys(bones, upright)
    for limb in (*LEGS, *ARMS):
        heads = rest.heads[[bones[name] for name in (limb.upper, limb.middle, limb.end)]]
        rotations[limb.upper], rotations[limb.middle] = _align_limb(heads, limb, upright, hinges)
    for side in SIDES:
        rotations |= hand_rotations(rest, bones, side, rotations[f"{side}_elbow"])
        ankle, ball = f"{side}_ankle", f"{side}_foot"
        if ball in bones:
            ahead = upright @ (rest.heads[bones[ball]] - rest.heads[bones[ankle]])
            ours = our_skeleton()[1][JOINT[ankle]]
            # The sole stays flat. Toes right under the ankle show no direction.
            if angle_between(ahead, -Z) > 0.3 and ahead[:2] @ ours[:2] > 0:
                rotations[ankle] = rotations[ball] = aim(Z, ahead, Z, ours) @ upright
    return rotations


def hand_rotations(
    rest: RestPose, bones: Mapping[str, int], side: str, forearm: Rotation
) -> dict[str, Rotation]:
    """The knuckles show the palm's plane. A hand without them continues its forearm."""
    wrist, (our_joints, our_bones) = f"{side}_wrist", our_skeleton()
    knuckles = [name for finger in FINGERS[:4] if (name := f"{side}_{finger}1") in bones]
    knuckles.sort(key=lambda name: our_joints[JOINT[name], 1])
    rotations = {wrist: forearm}
    if len(knuckles) > 1:
        own = rest.heads[[bones[name] for name in knuckles]] - rest.heads[bones[wrist]]
        ours = our_joints[[JOINT[name] for name in knuckles]] - our_joints[JOINT[wrist]]
        along, across = own.mean(0), own[0] - own[-1]
        if length(so3.perpendicular_part(across, unit(along))) > 0.05 * length(along):
            rotations[wrist] = aim(along, across, ours.mean(0), ours[0] - ours[-1])
    for finger in FINGERS:
        chain = [name for n in (1, 2, 3) if (name := f"{side}_{finger}{n}") in bones]
        rotation, before = rotations[wrist], None
        for name, following in zip(chain, [*chain[1:], None], strict=False):
            bone = _finger_bone(rest, bones[name], bones.get(following or ""), before)
            if bone is not None and length(bone) > 0:
                rotation = swing(rotation @ bone, our_bones[JOINT[name]]) @ rotation
            rotations[name], before = rotation, bone
    return rotations


def with_world_rotations(
    rotations: Float[np.ndarray, "T 52 3 3"], world: Mapping[str, Float[np.ndarray, "T 3 3"]]
) -> Float[np.ndarray, "T 52 3 3"]:
    """Local rotations that give the named joints these world rotations. Others keep theirs."""
    rotations, world_of = rotations.copy(), {-1: np.eye(3)}
    needed = {above for name in world for above in line_to(JOINT[name], PARENTS)}
    for joint in sorted(needed):
        name, parent = JOINT_NAMES[joint], world_of[PARENTS[joint]]
        if name in world:
            rotations[:, joint] = inverse(parent) @ world[name]
        world_of[joint] = parent @ rotations[:, joint]
    return rotations


def _align_limb(
    heads: Float[np.ndarray, "3 3"], limb: Limb, upright: Rotation, hinges: Mapping[str, Vector]
) -> tuple[Rotation, Rotation]:
    upper, lower = np.diff(heads, axis=0)
    direction, our_hinge = np.array(limb.direction, float), np.array(limb.hinge, float)
    # A limb that is nearly straight is taken to have come from the T-pose without a twist.
    hinge = swing(upright.T @ direction, upper) @ upright.T @ our_hinge
    normal = unit(np.cross(upper, lower))
    weight = smoothstep(angle_between(upper, lower), np.radians(10), np.radians(25))
    hinge = unit(hinge + weight * smoothstep(normal @ hinge, -0.3, 0.2) * (normal - hinge))
    if limb.middle in hinges and abs(agreement := hinges[limb.middle] @ hinge) > 0.3:
        hinge = np.sign(agreement) * hinges[limb.middle]
    return aim(upper, hinge, direction, our_hinge), aim(lower, hinge, direction, our_hinge)


def _finger_bone(
    rest: RestPose, bone: int, following: int | None, before: Vector | None
) -> Vector | None:
    """Importers make tails up, so the last one counts only if it goes on as the finger does."""
    if following is not None:
        return rest.heads[following] - rest.heads[bone]
    tips = [child for child, parent in enumerate(rest.parents) if parent == bone]
    last = (rest.heads[tips[0]] if tips else rest.tails[bone]) - rest.heads[bone]
    return last if before is not None and angle_between(last, before) < np.pi / 4 else None
