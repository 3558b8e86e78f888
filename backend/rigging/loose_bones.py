"""Bones that a rig's hierarchy does not hang where the body has them.

Feet may be parented to the root, for IK. 3ds Max's Biped hangs the thighs from the spine and the
collars from the neck, and puts twist bones beside the bones that they follow.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..body.skeleton import JOINT, JOINT_NAMES, PARENTS
from ..core.annotations import Float
from ..core.rotations import angle_between, dot, length
from .bone_tree import BoneTree, line_to

TRUNK = ("pelvis", "spine1", "spine2", "spine3", "neck", "head")
_SHORTEST_BONE, _JOINED = 0.04, 0.01  # of the skeleton's size
_PARALLEL = np.radians(10)


def joint_above(joint: str, bones: Mapping[str, int]) -> str | None:
    """The nearest of the mapped joints that this one hangs from in our skeleton."""
    line = (JOINT_NAMES[above] for above in line_to(PARENTS[JOINT[joint]], PARENTS)[::-1])
    return next((name for name in line if name in bones), None)


def links_by_tail(tree: BoneTree) -> dict[int, int]:
    """A chain that stops where a bone of another branch begins may go on in that bone.

    Gives the new parent of each such bone.
    """
    links, near = {}, _JOINED * tree.size
    long = length(tree.tails - tree.joints) > _SHORTEST_BONE * tree.size
    for last in (j for j in np.flatnonzero(long).tolist() if not tree.children[j]):
        ends = [
            end
            for end in np.flatnonzero(length(tree.joints - tree.tails[last]) < near).tolist()
            if tree.deforms[end]
            and not tree.is_helper(end)
            and tree.parents[end] not in tree.line(last)[-3:-1]
            and not any(
                tree.apart(above, end) and length(tree.tails[above] - tree.joints[end]) < near
                for above in tree.line(end)[:-1]
            )
        ]
        if ends and tree.deforms[last] and not tree.is_helper(last):
            links[max(ends, key=lambda end: len(tree.below(end)))] = last
    return links


def body_parents(parents: Sequence[int], bones: Mapping[str, int]) -> list[int]:
    """The hierarchy in which each mapped bone hangs from the joint above it, as ours do."""
    linked = list(parents)
    trunk = {bone for joint in TRUNK if joint in bones for bone in line_to(bones[joint], parents)}
    for joint in (name for name in JOINT_NAMES if name in bones):
        if (above := joint_above(joint, bones)) is None:
            continue
        line, parent = line_to(bones[joint], linked), bones[above]
        if parent not in line:
            # A pelvis may be a branch beside the spine.
            if not (above == "pelvis" and joint in TRUNK and line[0] == line_to(parent, linked)[0]):
                linked[bones[joint]] = parent
        elif above in TRUNK and joint not in TRUNK:
            linked[next((bone for bone in line if bone not in trunk), bones[joint])] = parent
    return linked


def followers(
    tree: BoneTree, bones: Mapping[str, int], deforming: Collection[int], held: Collection[int]
) -> dict[int, int]:
    """The deforming bones that their parents would leave behind, each with the bone to follow.

    `held` are the bones that constraints move. The tree's parents come before their children.
    """
    parents = body_parents(tree.parents, bones)
    mapped, leaders = set(bones.values()), {}
    above_hips = tree.line(bones["pelvis"])[:-1]
    carriers = {bone for end in mapped for bone in line_to(end, parents)} - set(above_hips)
    hips, moving = tree.fork(bones["pelvis"], bones["spine3"]), {*carriers, *held}
    for bone, parent in enumerate(tree.parents):
        if bone in deforming and bone not in carriers and bone not in held and bone != hips:
            if (twin := _twin(tree, bones, bone, leaders)) is not None:
                leaders[bone] = twin
            elif parent not in moving:
                above = bone in above_hips
                leaders[bone] = bones["pelvis"] if above else _nearest(tree, bones, bone)
        if bone in leaders or bone == hips or parent in moving:
            moving.add(bone)
    return leaders


def distance_to_bone(
    point: Float[np.ndarray, " 3"], head: Float[np.ndarray, " 3"], tail: Float[np.ndarray, " 3"]
) -> float:
    bone = tail - head
    along = np.clip(dot(point - head, bone) / max(bone @ bone, 1e-18), 0, 1)
    return float(length(point - head - along * bone))


def _end(tree: BoneTree, bones: Mapping[str, int], joint: str) -> Float[np.ndarray, " 3"]:
    """The mean of the joints that hang from this one, since importers make tails up."""
    below = [bones[name] for name in bones if joint_above(name, bones) == joint]
    return tree.joints[below].mean(0) if below else tree.tails[bones[joint]]


def _twin(
    tree: BoneTree, bones: Mapping[str, int], bone: int, leaders: Mapping[int, int]
) -> int | None:
    """The mapped bone that this one runs beside: as a twist bone, or in a second chain."""
    for joint, leader in bones.items():
        if tree.apart(bone, leader):
            continue
        if any(leaders.get(above, above) == leader for above in tree.line(bone)):
            continue
        tips = np.array([tree.tails[bone], *tree.joints[tree.children[bone]]]) - tree.joints[bone]
        direction = _end(tree, bones, joint) - tree.joints[leader]
        parallel = ((angle_between(tips, direction) < _PARALLEL) & (length(tips) > 0)).any()
        if parallel or tree.is_twist(bone) or tree.parents[bone] in leaders:
            return leader
    return None


def _nearest(tree: BoneTree, bones: Mapping[str, int], bone: int) -> int:
    def distance(joint: str) -> float:
        ends = tree.joints[bones[joint]], _end(tree, bones, joint)
        return distance_to_bone(tree.joints[bone], *ends)

    return bones[min((j for j in bones if not j[-1].isdigit() or j in TRUNK), key=distance)]
