"""The bone mapper's fingers: by their names, or else by where they sit on the hand."""

import re

import numpy as np

from .bone_tree import BoneTree

_NAMES = {
    "thumb": re.compile("thumb"),
    "index": re.compile("index|pointer"),
    "middle": re.compile(r"middle|mid(\d|\b)"),
    "ring": re.compile(r"(?<!sp)(?<!st)ring"),
    "pinky": re.compile("pink|little|small"),
}
_PALM = re.compile("carpal|palm|inhand")
# What one, two, three or four fingers beside the thumb stand for.
_ORDERS = (
    (),
    ("middle",),
    ("index", "ring"),
    ("index", "middle", "pinky"),
    ("index", "middle", "ring", "pinky"),
)


def find_fingers(tree: BoneTree, wrist: int) -> dict[str, list[int]]:
    """Up to three joints of each finger, from its knuckle on."""
    fingers = _by_name(tree, wrist) or _by_shape(tree, wrist)
    return {finger: joints[:3] for finger, joints in fingers.items()}


def _by_name(tree: BoneTree, wrist: int) -> dict[str, list[int]]:
    texts = {j: " ".join(tree.words[j]) for j in tree.below(wrist) if not tree.is_helper(j)}
    fingers = {}
    for finger, pattern in _NAMES.items():
        # A thumb's first bone is its metacarpal; the other fingers' lie in the palm.
        named = [
            joint
            for joint, text in texts.items()
            if pattern.search(text) and (finger == "thumb" or not _PALM.search(text))
        ]
        if named:
            chain = max(map(tree.longest_chain, named), key=len)
            chain = chain if finger == "thumb" else _without_palm(tree, wrist, chain)
            fingers[finger] = [joint for joint in chain if joint in named]
    return {finger: joints for finger, joints in fingers.items() if joints}


def _by_shape(tree: BoneTree, wrist: int) -> dict[str, list[int]]:
    tips = [j for j in tree.below(wrist) if not tree.children[j] and not tree.is_helper(j)]
    chains = [_own_chain(tree, wrist, tip) for tip in tips]
    chains = sorted((chain for chain in chains if len(chain) > 1), key=len, reverse=True)[:5]
    if len(chains) < 2:
        return {}
    knuckles = {chain[0]: _without_palm(tree, wrist, chain) for chain in chains}
    thumb = min(chains, key=lambda chain: tree.distance(wrist, knuckles[chain[0]][0]))
    others = [knuckles[chain[0]] for chain in chains if chain is not thumb]
    if len(others) > 1:
        # Along the line of the knuckles, from the thumb's side.
        bases = tree.joints[[chain[0] for chain in others]]
        line = np.linalg.svd(bases - bases.mean(0))[2][0]
        line *= np.sign(line @ (bases.mean(0) - tree.joints[thumb].mean(0)))
        others.sort(key=lambda chain: float(tree.joints[chain[0]] @ line))
    return {"thumb": thumb, **dict(zip(_ORDERS[len(others)], others, strict=True))}


def _own_chain(tree: BoneTree, wrist: int, tip: int) -> list[int]:
    """The joints that lead to this tip and to no other."""
    chain = [tip]
    while (parent := tree.parents[chain[0]]) != wrist and len(tree.children[parent]) == 1:
        chain.insert(0, parent)
    return chain


def _without_palm(tree: BoneTree, wrist: int, chain: list[int]) -> list[int]:
    """A first bone that begins near the wrist and is far longer than the next is a metacarpal."""
    if len(chain) < 4:
        return chain
    first = tree.distance(*chain[:2])
    in_palm = first > tree.distance(wrist, chain[0]) and first > 1.25 * tree.distance(*chain[1:3])
    return chain[1:] if in_palm else chain
