"""Exchanging left and right: in the image, or in the landmarks' labels alone."""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from ..body.skeleton import KEYPOINT_NAMES, mirror_order
from ..formats.video.picture import Picture, Region
from .detector import Landmarks

_TWINS = np.array(mirror_order(KEYPOINT_NAMES))
_IS_LEG = np.array([n.endswith(("hip", "knee", "ankle", "heel", "toe")) for n in KEYPOINT_NAMES])


def swapped_order(legs: bool, upper_body: bool) -> Int[np.ndarray, " 23"]:
    return np.where(np.where(_IS_LEG, legs, upper_body), _TWINS, np.arange(len(_TWINS)))


def with_sides_swapped(found: Landmarks, legs: bool, upper_body: bool) -> Landmarks:
    order = swapped_order(legs, upper_body)
    return replace(
        found,
        pixels=found.pixels[order],
        confidence=found.confidence[order],
        estimate_3d=found.estimate_3d[order],
        palms=found.palms[::-1] if upper_body and found.palms is not None else found.palms,
    )


def mirrored_picture(picture: Picture) -> Picture:
    flip = np.array([[-1.0, 0, picture.size[0]], [0, 1, 0], [0, 0, 1]])
    return replace(picture, stored_from_upright=picture.stored_from_upright @ flip)


def mirrored_region(region: Region, width: int) -> Region:
    return replace(region, x=width - region.x, angle=-region.angle)


def mirrored_landmarks(found: Landmarks, width: int) -> Landmarks:
    signs, shift = np.array([-1, 1, 1, -1, 1, 1]), np.array([width, 0, 0, 0, 0, 0])
    found = replace(
        found,
        pixels=found.pixels * signs[:2] + shift[:2],
        estimate_3d=found.estimate_3d * signs[3:],
        region=mirrored_region(found.region, width),
        palms=None if found.palms is None else found.palms * signs + shift,
    )
    return with_sides_swapped(found, True, True)
