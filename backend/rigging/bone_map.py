"""The project's one bone mapper: which joint of another skeleton is which of ours.

Names only say where each limb ends and which side it is on. The joints between come from the
hierarchy, because their names cannot be trusted: "LeftShoulder" is a collar in one family of
skeletons and an upper arm in another, and "LeftLeg" is a shin or a thigh. Where names say
nothing, the skeleton's shape decides.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from ..body.skeleton import JOINT, JOINT_NAMES, PARENTS, SIDES
from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.rotations import angle_between, length, perpendicular_part, unit
from .bone_tree import BoneTree, line_to
from .bones_by_name import (
    Limbs,
    is_hand,
    is_long_bone,
    is_thigh,
    named_limbs,
    with_named_ends_attached,
)
from .bones_by_shape import find_head, find_limbs, has_four_legs
from .finger_map import find_fingers
from .loose_bones import TRUNK, joint_above, links_by_tail

LIMB_PARTS = {"arm": ("shoulder", "elbow", "wrist"), "leg": ("hip", "knee", "ankle")}
MAX_BONES = 5000
QUADRUPED = (
    "is no humanoid: it stands on all fours, with a level trunk. Use a skeleton that stands on "
    "two legs."
)
_TOE_WORDS = {"toe", "toes", "ball"}
_PELVIS_WORDS = {"pelvis", "hip", "hips"}
_THIRD_BONE = 0.25  # of the length of a leg's other two
_ZIGZAG = 0.08  # the product of the sines of two opposite bends


def map_bones(
    names: Sequence[str],
    parents: Sequence[int],
    joints: Float[np.ndarray, "N 3"],
    tails: Float[np.ndarray, "N 3"] | None = None,
    deforms: Sequence[bool] | None = None,
) -> dict[str, int]:
    """For each of our joints that the skeleton has, its index there.

    `joints` is any one pose; if names do not help, one in which the body is about straight. The
    pelvis, spine3 (the bone that carries the arms) and the three joints of each limb are always
    found; spine1, spine2, neck, head, collars, feet and fingers may not be. Of two chains that
    would do, the one that `deforms` is taken.
    """
    if len(names) > MAX_BONES:
        raise HumorError(f"has over {MAX_BONES} bones, the limit. Use a skeleton with fewer.")
    tree = with_named_ends_attached(BoneTree(names, parents, joints, tails, deforms))
    found = _limbs(tree)
    if links := links_by_tail(tree):
        # They are right if they give a limb its hand or foot. A control may lie at a toe's tip too.
        joined = _limbs(linked := tree.relinked(links))
        ends = {bone for joint, bone in joined.items() if joint.endswith(("wrist", "ankle"))}
        if ends & links.keys() and not _missing_limbs(joined):
            tree, found = linked, joined
    # By shape alone, an animal's forelegs and antlers would pass for legs and arms.
    missing = _missing_limbs(found)
    if (missing or not is_hand(tree, found["left_wrist"])) and has_four_legs(tree):
        raise HumorError(QUADRUPED)
    if missing:
        raise HumorError(
            f"is no humanoid skeleton that can be mapped: found no {', '.join(missing)}. "
            "Each limb needs two bones and then a hand or foot, best named like LeftHand or foot.R."
        )
    for side in SIDES:
        ball = _ball(tree, found[f"{side}_knee"], found[f"{side}_ankle"])
        if ball is not None:
            found[f"{side}_foot"] = ball
        for finger, chain in find_fingers(tree, found[f"{side}_wrist"]).items():
            found |= {f"{side}_{finger}{n}": joint for n, joint in enumerate(chain, 1)}
    return found | _trunk(tree, found)


def check_map(bones: Mapping[str, int], names: Sequence[str], parents: Sequence[int]) -> None:
    """Refuses a map that somebody has edited into one that no body has."""
    missing = _missing_limbs(bones) + [j for j in ("pelvis", "spine3") if j not in bones]
    if missing:
        raise HumorError(f"has no {', '.join(missing)} in its bone map. Choose the missing bones.")
    used: dict[int, str] = {}
    for joint in (name for name in JOINT_NAMES if name in bones):
        if (above := joint_above(joint, bones)) and not _may_hang(joint, bones, parents):
            raise HumorError(
                f"has {names[bones[joint]]} as its {joint}, which does not hang from its {above}, "
                f"{names[bones[above]]}. Choose bones of one chain."
            )
        bone, other = bones[joint], used.setdefault(bones[joint], joint)
        if other != joint and (other, joint) != ("pelvis", "spine3"):
            raise HumorError(f"has {names[bone]} as both {other} and {joint}. Choose another bone.")


def _may_hang(joint: str, bones: Mapping[str, int], parents: Sequence[int]) -> bool:
    """A bone may hang from the trunk or from nothing, but not from another limb or upside down."""
    ours = [JOINT_NAMES[above] for above in line_to(PARENTS[JOINT[joint]], PARENTS)]
    higher = [bones[name] for name in ours if name in bones and bones[name] != bones[joint]]
    allowed = {*higher, *(bones[name] for name in TRUNK if name in bones)}
    limbs = {bone for name, bone in bones.items() if name in JOINT} - allowed
    if limbs & set(line_to(bones[joint], parents)[:-1]):
        return False
    return not any(bones[joint] in line_to(bone, parents) for bone in higher)


def _missing_limbs(found: Mapping[str, int]) -> list[str]:
    return [
        f"{side} {kind}"
        for kind, parts in LIMB_PARTS.items()
        for side in SIDES
        if any(f"{side}_{part}" not in found for part in parts)
    ]


def _limbs(tree: BoneTree) -> dict[str, int]:
    """Wings and the like are limbs only if the body has no others."""
    partial: dict[str, int] = {}
    for appendages in (False, True):
        found = _joints(tree, named_limbs(tree, appendages))
        if _missing_limbs(found):
            by_shape = _joints(tree, _limbs_by_shape(tree, appendages))
            # A part of a body is better known by its names.
            found = by_shape if not (found and _missing_limbs(by_shape)) else found
        if not _missing_limbs(found):
            return found
        partial = partial or found
    return partial


def _limbs_by_shape(tree: BoneTree, appendages: bool) -> Limbs:
    # An arm without a hand must not be read as beginning at its collar.
    return {
        key: (limb.chain, limb.joints)
        for key, limb in find_limbs(tree, appendages).items()
        if not is_long_bone(tree, limb.joints[-1])
    }


def _joints(tree: BoneTree, limbs: Limbs) -> dict[str, int]:
    found: dict[str, int] = {}
    for (side, kind), (chain, joints) in limbs.items():
        if kind == "leg":
            joints = _whole_leg(tree, chain, joints)
        elif collars := chain[: chain.index(joints[0])]:
            # Of several joints at one point, the last one rotates the bone.
            found[f"{side}_collar"] = [j for j in collars if not tree.apart(j, chain[0])][-1]
        found |= {f"{side}_{part}": j for part, j in zip(LIMB_PARTS[kind], joints, strict=True)}
    return found


def _whole_leg(tree: BoneTree, chain: list[int], joints: Sequence[int]) -> Sequence[int]:
    """A digitigrade leg has three long bones. The lower two make up our shin."""
    hip, knee, ankle = joints
    size = tree.distance(hip, knee) + tree.distance(knee, ankle)
    heads = [joint for joint, child in pairwise(chain) if tree.apart(joint, child)]
    above = [joint for joint in heads if joint in tree.line(hip)[:-1] and not tree.is_twist(joint)]
    # A bone that leads from the pelvis to the hip is short, or runs sideways.
    if above:
        bone, down = (
            tree.joints[hip] - tree.joints[above[-1]],
            tree.joints[ankle] - tree.joints[hip],
        )
        if length(bone) > _THIRD_BONE * size and angle_between(bone, down) < np.radians(70):
            hip = above[-1]
    between = [joint for joint in heads if hip in tree.line(joint)[:-1]]
    for first, second in combinations(between, 2):
        thigh, shin, metatarsus = unit(np.diff(tree.joints[[hip, first, second, ankle]], axis=0))
        if np.cross(thigh, shin) @ np.cross(shin, metatarsus) < -_ZIGZAG:
            return hip, first, ankle
    # Three bones that rest nearly in line are known by the first one's name alone.
    return (hip, joints[0], ankle) if hip != joints[0] and is_thigh(tree, hip) else joints


def _ball(tree: BoneTree, knee: int, ankle: int) -> int | None:
    ahead = [
        joint
        for joint in tree.below(ankle)
        if tree.apart(ankle, joint) and not (tree.is_helper(joint) or "share" in tree.words[joint])
    ]
    named = [joint for joint in ahead if _TOE_WORDS & set(tree.words[joint])]
    firsts = [joint for joint in named or ahead if tree.parents[joint] not in (named or ahead)]
    # Five toes with no joint in common cannot be bent as one.
    if not firsts or len(firsts) > 3:
        return None
    shin = unit(tree.joints[ankle] - tree.joints[knee])
    out = length(perpendicular_part(tree.joints[firsts] - tree.joints[ankle], shin))
    return firsts[0 if named else int(out.argmax())]


def _trunk(tree: BoneTree, limbs: dict[str, int]) -> dict[str, int]:
    pelvis = tree.fork(limbs["left_hip"], limbs["right_hip"])
    chest = tree.fork(limbs["left_shoulder"], limbs["right_shoulder"])
    if pelvis is None or chest is None or tree.fork(pelvis, chest) is None:
        raise HumorError("has limbs that no spine joins. Parent them all under one root bone.")
    pelvis = _pelvis(tree, pelvis, chest, limbs)
    named = (j for j in tree.below(chest) if "head" in tree.words[j] and not tree.is_helper(j))
    head = next(named, None)
    head = find_head(tree, chest, limbs) if head is None else head
    # Biped hangs the collars from the neck.
    while "neck" in tree.words[chest] and tree.parents[chest] not in (-1, *tree.line(pelvis)):
        chest = tree.parents[chest]
    found = {"pelvis": pelvis, "spine3": chest}
    if head is not None:
        found["head"] = head
        if neck := tree.chain(chest, head)[:-1]:
            found["neck"] = neck[0]
    spine = [j for j in tree.line(chest)[:-1] if j not in tree.line(pelvis)]
    if spine:
        found["spine1"] = spine[0]
    if len(spine) > 1:
        found["spine2"] = spine[len(spine) // 2]
    return found


def _pelvis(tree: BoneTree, fork: int, chest: int, limbs: dict[str, int]) -> int:
    """The bone that the legs hang from, unless that is the spine's first, as in Biped."""
    above, words = tree.parents[fork], set(tree.words[fork])
    if above < 0 or fork not in tree.line(chest) or _PELVIS_WORDS & words:
        return fork
    if "spine" in words and _PELVIS_WORDS & set(tree.words[above]):
        return above
    hips = tree.joints[[limbs[f"{side}_hip"] for side in SIDES]].mean(0)
    near, far = length(tree.joints[[above, fork]] - hips)
    between_hips = tree.apart(above, fork) and near < 0.3 * far
    return (
        above if between_hips and tree.deforms[above] and tree.children[above] == [fork] else fork
    )
