"""Our four limbs, each two bones with a hinge between them."""

from dataclasses import dataclass

from ..body.skeleton import SIDES


@dataclass(frozen=True)
class Limb:
    upper: str
    middle: str
    end: str
    parent_bone: str  # the trunk bone that it hangs from
    direction: tuple[float, float, float]  # at rest
    hinge: tuple[float, float, float]  # at rest; a positive rotation bends the limb


LEGS = tuple(
    Limb(f"{side}_hip", f"{side}_knee", f"{side}_ankle", "pelvis", (0, 0, -1), (1, 0, 0))
    for side in SIDES
)
ARMS = tuple(
    Limb(f"{side}_shoulder", f"{side}_elbow", f"{side}_wrist", "spine3", (x, 0, 0), (0, 0, -x))
    for side, x in zip(SIDES, (1, -1), strict=True)
)
