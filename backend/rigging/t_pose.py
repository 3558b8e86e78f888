"""The turn of each bone that brings another skeleton from its rest pose into our T-pose.

Only the joints' places are read, so bone rolls and axes do not matter. A bone whose turn is C
follows our joint's world rotation W if it is turned from its rest by W @ C.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..body.ik import X, Z, across, aim, angle_between, inverse, length
from ..body.shape import Shape, bone_tails, rest_joints
from ..body.skeleton import FINGERS, JOINT, JOINT_NAMES, PARENTS, SIDES
from ..core.filters import smoothstep
from ..core.rotations import swing, unit
from .bone_tree import line_to
from .limbs import ARMS, LEGS, Limb
from .skeleton_motion import RestPose

if TYPE_CHECKING:
    from jaxtyping import Float

    Turn = Float[np.ndarray, "3 3"]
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


def standing_turn(rest: RestPose, bones: Mapping[str, int]) -> Turn:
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
    heads = rest.heads @ standing_turn(rest, bones).T
    legs = np.array([heads[bones[leg.upper]] - heads[bones[leg.end]] for leg in LEGS])
    trunk = middle(heads, bones, "shoulder") - middle(heads, bones, "hip")
    return bool(angle_between(legs, Z).max() < splay and angle_between(trunk, Z) < np.pi / 3)


def t_pose_turns(
    rest: RestPose, bones: Mapping[str, int], hinges: Mapping[str, Vector]
) -> dict[str, Turn]:
    """`hinges` are the axes that some elbows and knees must bend about, in either sense."""
    stand = standing_turn(rest, bones)
    # The rig's own posture is its neutral one: a stoop stays a stoop.
    turns = dict.fromkeys(bones, stand)
    for limb in (*LEGS, *ARMS):
        turns[limb.upper], turns[limb.middle] = _limb_turns(rest, bones, limb, stand, hinges)
    for side in SIDES:
        turns |= hand_turns(rest, bones, side, turns[f"{side}_elbow"])
        ankle, ball = f"{side}_ankle", f"{side}_foot"
        if ball in bones:
            ahead = stand @ (rest.heads[bones[ball]] - rest.heads[bones[ankle]])
            ours = our_skeleton()[1][JOINT[ankle]]
            # The sole stays flat. Toes right under the ankle show no direction.
            if angle_between(ahead, -Z) > 0.3 and ahead[:2] @ ours[:2] > 0:
                turns[ankle] = turns[ball] = aim(Z, ahead, Z, ours) @ stand
    return turns


def hand_turns(
    rest: RestPose, bones: Mapping[str, int], side: str, forearm: Turn
) -> dict[str, Turn]:
    """The knuckles show the palm's plane. A hand without them continues its forearm."""
    wrist, (our_joints, our_bones) = f"{side}_wrist", our_skeleton()
    knuckles = [name for finger in FINGERS[:4] if (name := f"{side}_{finger}1") in bones]
    knuckles.sort(key=lambda name: our_joints[JOINT[name], 1])
    turns = {wrist: forearm}
    if len(knuckles) > 1:
        own = rest.heads[[bones[name] for name in knuckles]] - rest.heads[bones[wrist]]
        ours = our_joints[[JOINT[name] for name in knuckles]] - our_joints[JOINT[wrist]]
        if length(across(own[0] - own[-1], unit(own.mean(0)))) > 0.05 * length(own.mean(0)):
            turns[wrist] = aim(own.mean(0), own[0] - own[-1], ours.mean(0), ours[0] - ours[-1])
    for finger in FINGERS:
        chain = [name for n in (1, 2, 3) if (name := f"{side}_{finger}{n}") in bones]
        turn, before = turns[wrist], None
        for name, following in zip(chain, [*chain[1:], None], strict=False):
            bone = _finger_bone(rest, bones[name], bones.get(following or ""), before)
            if bone is not None and length(bone) > 0:
                turn = swing(turn @ bone, our_bones[JOINT[name]]) @ turn
            turns[name], before = turn, bone
    return turns


def with_world_rotations(
    rotations: Float[np.ndarray, "T 52 3 3"], world: Mapping[str, Float[np.ndarray, "T 3 3"]]
) -> Float[np.ndarray, "T 52 3 3"]:
    """Local rotations with which the named joints are so turned. The others keep their own."""
    rotations, turned = rotations.copy(), {-1: np.eye(3)}
    needed = {above for name in world for above in line_to(JOINT[name], PARENTS)}
    for joint in sorted(needed):
        name, parent = JOINT_NAMES[joint], turned[PARENTS[joint]]
        if name in world:
            rotations[:, joint] = inverse(parent) @ world[name]
        turned[joint] = parent @ rotations[:, joint]
    return rotations


def _limb_turns(
    rest: RestPose, bones: Mapping[str, int], limb: Limb, stand: Turn, hinges: Mapping[str, Vector]
) -> tuple[Turn, Turn]:
    upper, lower = np.diff(
        rest.heads[[bones[n] for n in (limb.upper, limb.middle, limb.end)]], 1, 0
    )
    direction, our_hinge = np.array(limb.direction, float), np.array(limb.hinge, float)
    # A limb that is nearly straight is taken to have come from the T-pose without a twist.
    hinge = swing(stand.T @ direction, upper) @ stand.T @ our_hinge
    normal = unit(np.cross(upper, lower))
    trust = smoothstep(angle_between(upper, lower), np.radians(10), np.radians(25))
    hinge = unit(hinge + trust * smoothstep(normal @ hinge, -0.3, 0.2) * (normal - hinge))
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
