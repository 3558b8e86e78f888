"""The bone mapper's search for limbs and a head whose names say nothing."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np

from ..body.skeleton import SIDES
from ..core.annotations import Float
from ..core.rotations import angle_between, length, perpendicular_part, unit
from .bone_tree import BoneTree

Points = Float[np.ndarray, "*batch 3"]

_LONGEST_CHAIN = 24  # joints; a longer one is a tail or a rope
_MOST_PAIRS = 30  # the longest; a face or a skirt holds hundreds
_MOST_BRANCHES = 64
_SHORTEST_LEG = 0.12  # of the skeleton's size
_WORST_COST = 16.0
_SYMMETRY_TOLERANCE = 0.2  # between the lengths of a left bone and a right one
_STOOP_LIMIT = np.radians(65)  # between legs and trunk; past it the skeleton walks on all fours


@dataclass(frozen=True)
class FoundLimb:
    chain: list[int]  # from under the trunk to the hand or foot
    joints: tuple[int, int, int]  # shoulder, elbow and wrist, or hip, knee and ankle
    lengths: tuple[float, float]
    cost: float  # how unlike a limb it is, in squared deviations


@dataclass(frozen=True)
class _Pair:
    fork: int
    limbs: tuple[FoundLimb, FoundLimb]

    @property
    def length(self) -> float:
        return sum(self.limbs[0].lengths)

    @property
    def cost(self) -> float:
        return (self.limbs[0].cost + self.limbs[1].cost) / 2 - 5 * math.log(self.length)

    def middle(self, tree: BoneTree, joint: int) -> np.ndarray:
        return tree.joints[[limb.joints[joint] for limb in self.limbs]].mean(0)


def find_limbs(tree: BoneTree, appendages: bool = True) -> dict[tuple[str, str], FoundLimb]:
    """By side and by "arm" or "leg". One pair alone is given so that the other can be missed.

    Without `appendages`, bones that are named as wings, hair and the like are passed over.
    """
    pairs = _symmetric_limbs(tree, appendages)
    bodies = [(legs, arms) for legs, arms in product(pairs, pairs) if _is_body(tree, legs, arms)]
    if not bodies:
        return _lone_pair(tree, pairs[0]) if pairs else {}
    legs, arms = min(bodies, key=lambda body: _body_cost(tree, *body))
    named = tree.sides(legs.limbs[0].joints[0])
    if named == {"right"} or (named != {"left"} and not _first_is_left(tree, legs, arms)):
        legs = _Pair(legs.fork, (legs.limbs[1], legs.limbs[0]))
    if _span(tree, arms) @ _span(tree, legs) < 0:
        arms = _Pair(arms.fork, (arms.limbs[1], arms.limbs[0]))
    return _by_side(legs, "leg") | _by_side(arms, "arm")


def has_four_legs(tree: BoneTree) -> bool:
    """Whether two pairs of limbs of a like length, one behind the other, carry a level trunk."""

    def carry(hind: _Pair, fore: _Pair) -> bool:
        points = [pair.middle(tree, end) for pair in (hind, fore) for end in (0, 2)]
        alike = abs(math.log(hind.length / fore.length)) < math.log(2)
        apart = length(points[2] - points[0]) > 0.6 * hind.length
        return bool(hind.fork != fore.fork and alike and apart and on_all_fours(*points))

    pairs = _symmetric_limbs(tree, appendages=False)
    # The fingers of two hanging hands are such pairs too, but small ones.
    legs = [pair for pair in pairs if pair.length > _SHORTEST_LEG * tree.size]
    return any(carry(*two) for two in combinations(legs, 2))


def on_all_fours(hips: Points, ankles: Points, shoulders: Points, wrists: Points) -> np.ndarray:
    """Each is the middle between left and right. Legs and arms point one way, across the trunk."""
    hind, fore = unit(hips - ankles), unit(shoulders - wrists)
    stoop = angle_between(shoulders - hips, hind + fore)
    return (angle_between(hind, fore) < np.radians(50)) & (abs(stoop - np.pi / 2) < np.radians(35))


def spare_limbs(tree: BoneTree, taken: Collection[int]) -> list[FoundLimb]:
    """One of each pair of limbs that has none of these joints, and no name that explains it."""
    pairs = _symmetric_limbs(tree, appendages=False)
    return [p.limbs[0] for p in pairs if not any({*limb.chain} & {*taken} for limb in p.limbs)]


def likely_limbs(tree: BoneTree, chain: list[int], end: int | None = None) -> list[FoundLimb]:
    """The best few interpretations of a chain as a limb, best first. `end` is its hand or foot."""
    if not 3 <= len(chain) <= _LONGEST_CHAIN:
        return []
    points, parent = tree.joints[chain], tree.parents[chain[0]]
    lead = tree.distance(parent, chain[0]) if parent >= 0 else 0.0
    arc_length = lead + np.concatenate([[0], length(np.diff(points, axis=0)).cumsum()])
    # Of several joints at one point, the last one rotates the next bone and the first ends a limb.
    heads = [n for n, pair in enumerate(pairwise(chain)) if tree.apart(*pair)]
    ends = [chain.index(end)] if end is not None else [n + 1 for n in heads]
    bones = {(a, b): _bone(points, heads, a, b) for a in heads for b in {*heads, *ends} if a < b}
    found = []
    for (a, b), c in product(combinations(heads, 2), ends):
        if b < c and (cost := bones[a, b][2] + bones[b, c][2]) < _WORST_COST:
            (upper, first, _), (lower, second, _) = bones[a, b], bones[b, c]
            parts = np.array([arc_length[a], first, second, arc_length[-1] - arc_length[c]])
            cost += _proportions_cost(*parts / arc_length[-1])
            cost += (1 - upper @ lower) * 1.5 - _end_bonus(tree, chain[c], lower)
            joints = (chain[a], chain[b], chain[c])
            found.append(FoundLimb(chain[: c + 1], joints, (first, second), float(cost)))
    return sorted((f for f in found if f.cost < _WORST_COST), key=lambda f: f.cost)[:3]


def find_head(tree: BoneTree, chest: int, limbs: dict[str, int]) -> int | None:
    shoulders, hips = ([limbs[f"{side}_{part}"] for side in SIDES] for part in ("shoulder", "hip"))
    base = tree.joints[shoulders].mean(0)
    up = unit(base - tree.joints[hips].mean(0))
    taken = {joint for limb in (*shoulders, *hips) for joint in tree.line(limb)}

    def rise(joint: int) -> float:
        offset = tree.joints[joint] - base
        return float(offset @ up - 0.5 * length(perpendicular_part(offset, up)))

    necks = [j for j in tree.children[chest] if j not in taken and not tree.is_helper(j)]
    rises = {neck: max(map(rise, [neck, *tree.below(neck)])) for neck in necks}
    if not rises or max(rises.values()) <= 0:
        return None
    chain = [max(rises, key=rises.__getitem__)]
    while len(above := tree.children[chain[-1]]) == 1:
        if len(chain) > 1 and not (tree.apart(chain[-1], above[0]) and rise(above[0]) > 0):
            return chain[-1]
        chain += above
    if above or len(chain) < 3:
        return chain[-1]
    # The last joint marks the top of the skull, unless it begins a bone as long as a head.
    last_bone = length(tree.tails[chain[-1]] - tree.joints[chain[-1]])
    return chain[-1] if last_bone > 1.5 * tree.distance(*chain[-2:]) else chain[-2]


def _bone(points: np.ndarray, heads: list[int], a: int, b: int) -> tuple[np.ndarray, float, float]:
    """Direction, length and cost. Only a twist joint, which is in line, may lie inside a bone."""
    size = max(float(length(points[b] - points[a])), 1e-12)
    direction = (points[b] - points[a]) / size
    inside = points[[n for n in heads if a < n < b]] - points[a]
    cost = (0.8 + (length(perpendicular_part(inside, direction)) / size * 20) ** 2).sum()
    return direction, size, float(cost)


def _proportions_cost(before: float, upper: float, lower: float, after: float) -> float:
    """Each length is a fraction of the distance from the trunk to the limb's tip."""
    deviations = (
        math.log(upper / lower / 1.1) / 0.3,
        math.log((upper + lower) / 0.65) / 0.28,
        max(before - 0.36, 0) / 0.08,
        max(after - 0.2, 0) / 0.08,
    )
    return sum(deviation**2 for deviation in deviations)


def _end_bonus(tree: BoneTree, end: int, lower: np.ndarray) -> float:
    """A hand shows by its fingers, and a foot by its angle to the shin."""
    ahead = [tree.joints[j] - tree.joints[end] for j in tree.children[end] if tree.apart(end, j)]
    if sum(bool(tree.children[child]) for child in tree.children[end]) >= 3:
        return 4.0
    return 1.5 if any(angle_between(offset, lower) > np.radians(35) for offset in ahead) else 0.0


def _symmetric_limbs(tree: BoneTree, appendages: bool) -> list[_Pair]:
    """The likeliest first."""

    def may_be_limb(first: int) -> bool:
        if tree.is_helper(first) or (not appendages and tree.appendage(first)):
            return False
        return tree.deforms[first] or any(tree.deforms[joint] for joint in tree.below(first))

    pairs = []
    for fork, children in enumerate(tree.children):
        branches = list(filter(may_be_limb, children)) if len(children) > 1 else []
        if 1 < len(branches) <= _MOST_BRANCHES:
            candidates = [likely_limbs(tree, tree.longest_chain(first)) for first in branches]
            for firsts, seconds in combinations(filter(None, candidates), 2):
                matches = [m for m in product(firsts, seconds) if _are_symmetric(tree, *m)]
                if matches:
                    pairs.append(_Pair(fork, min(matches, key=lambda t: t[0].cost + t[1].cost)))
    return sorted(pairs, key=lambda pair: pair.cost)[:_MOST_PAIRS]


def _are_symmetric(tree: BoneTree, first: FoundLimb, second: FoundLimb) -> bool:
    alike = np.abs(np.log(np.divide(first.lengths, second.lengths))).max() < _SYMMETRY_TOLERANCE
    fork = tree.parents[first.chain[0]]
    out = [tree.distance(fork, limb.joints[0]) for limb in (first, second)]
    level = abs(out[0] - out[1]) < _SYMMETRY_TOLERANCE * sum(first.lengths)
    return bool(alike) and level and tree.apart(first.joints[0], second.joints[0])


def _is_body(tree: BoneTree, legs: _Pair, arms: _Pair) -> bool:
    hips = tree.fork(legs.fork, arms.fork)
    if hips is None or hips == arms.fork or len(tree.chain(hips, legs.fork)) > 2:
        return False
    if any(limb.chain[0] in tree.line(arms.fork) for limb in legs.limbs):
        return False
    trunk = arms.middle(tree, 0) - legs.middle(tree, 0)
    stoop = angle_between(trunk, legs.middle(tree, 0) - legs.middle(tree, 2))
    return 0.25 < arms.length / legs.length < 3 and bool(stoop < _STOOP_LIMIT)


def _body_cost(tree: BoneTree, legs: _Pair, arms: _Pair) -> float:
    """Plaits hang farther from the hips than arms do, and a skirt's chains are not side by side."""
    reach = tree.distance(legs.fork, arms.fork) / legs.length
    skew = 1 - abs(unit(_span(tree, legs)) @ unit(_span(tree, arms)))
    return float(legs.cost + arms.cost + 6 * reach + 5 * skew + _wing_cost(tree, legs, arms))


def _wing_cost(tree: BoneTree, legs: _Pair, arms: _Pair) -> float:
    """Wings begin behind the back, rise from there, and are longer than arms."""
    hips, shoulders = legs.middle(tree, 0), arms.middle(tree, 0)
    up = unit(tree.joints[arms.fork] - legs.middle(tree, 2))
    trunk = float(length(shoulders - hips))
    behind = length(perpendicular_part(shoulders - tree.joints[arms.fork], up)) / trunk
    rise = (arms.middle(tree, 2) - shoulders) @ up / arms.length
    excess = math.log(arms.length / legs.length / 0.8)
    deviations = np.array([(behind - 0.08) / 0.07, rise / 0.2, excess / 0.15]).clip(min=0)
    return float(np.minimum(deviations**2, 9).sum())


def _span(tree: BoneTree, pair: _Pair) -> np.ndarray:
    return tree.joints[pair.limbs[0].joints[0]] - tree.joints[pair.limbs[1].joints[0]]


def _first_is_left(tree: BoneTree, legs: _Pair, arms: _Pair) -> bool:
    """Toes and knees point forward and elbows back. With no such sign, the front is Blender's."""
    points = tree.joints
    forward = 1e-4 * legs.length * np.array([0, -1, 0.5])
    for pair, sign in ((legs, 1), (arms, -0.3)):
        for upper, middle, end in (limb.joints for limb in pair.limbs):
            line = unit(points[end] - points[upper])
            bulge = perpendicular_part(points[middle] - points[upper], line)
            # A hock, which points back, may have been taken for the knee: the toes outweigh it.
            forward = forward + sign * unit(bulge) * min(length(bulge), 0.06 * pair.length)
    for _, knee, ankle in (limb.joints for limb in legs.limbs):
        tip = tree.longest_chain(ankle)[-1]
        toes = tree.tails[ankle] if tip == ankle else points[tip]
        forward += perpendicular_part(toes - points[ankle], unit(points[ankle] - points[knee]))
    up = arms.middle(tree, 0) - legs.middle(tree, 0)
    return bool(np.cross(up, forward) @ _span(tree, legs) > 0)


def _lone_pair(tree: BoneTree, pair: _Pair) -> dict[tuple[str, str], FoundLimb]:
    """Legs part at or near the root, and arms at the end of a spine."""
    arc_length = tree.distance(tree.line(pair.fork)[:2][-1], pair.fork)
    return _by_side(pair, "leg" if arc_length < 0.15 * pair.length else "arm")


def _by_side(pair: _Pair, kind: str) -> dict[tuple[str, str], FoundLimb]:
    return {(side, kind): limb for side, limb in zip(SIDES, pair.limbs, strict=True)}
