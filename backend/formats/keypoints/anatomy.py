"""What the proportions of a body tell about points that come without a description."""

import numpy as np
from jaxtyping import Float

from ...body.skeleton import KEYPOINT, SIDES
from ...core.errors import HumorError
from ...core.rotations import unit
from .layouts import LAYOUTS
from .names import NameIndex

People = Float[np.ndarray, "N 23 D"]  # our keypoints; NaN where one is missing

USUAL_SIZES = ((1920, 1080), (1440, 1080), (1080, 1080), (1080, 1440), (1080, 1920))
NORMALISED_BELOW = 4  # points that stay under this are normalised, or in metres, not pixels
# Rough lengths in metres. The limbs give a person's scale, and all are checked against it.
_LIMBS = {("shoulder", "elbow"): 0.28, ("elbow", "wrist"): 0.25, ("shoulder", "hip"): 0.5}
_LIMBS |= {("hip", "knee"): 0.41, ("knee", "ankle"): 0.41, ("ear", "shoulder"): 0.22}
_SHORT = {("nose", "eye"): 0.05, ("nose", "ear"): 0.13, ("eye", "ear"): 0.1}
_SHORT |= {("ankle", "heel"): 0.08, ("big_toe", "small_toe"): 0.07, ("heel", "big_toe"): 0.24}
_ACROSS = {"shoulder": 0.35, "hip": 0.22, "ear": 0.16}
_BONES = [
    *([KEYPOINT.get(f"{s}_{part}", 0) for part in bone] for bone in _LIMBS | _SHORT for s in SIDES),
    *([KEYPOINT[f"{side}_{part}"] for side in SIDES] for part in _ACROSS),
]
_USUAL = np.array([*np.repeat(list((_LIMBS | _SHORT).values()), 2), *_ACROSS.values()])
_LIMB_COUNT = 2 * len(_LIMBS)
_MAX_OVERLONG_FRACTION = 0.05
_RARE_SIZE_PENALTY = 0.02  # how much tighter the bones must fit if not 16:9 or 9:16
_PEOPLE_CHECKED = 300
_PIXELS_FROM = 30  # a person who is this large is not in metres
_MIN_HAND_POINTS = 6  # a body's own wrist and finger tips are no hand


def select_columns(values: Float[np.ndarray, "N K C"], columns: list[int | None]) -> np.ndarray:
    """These columns, with NaN for each None."""
    chosen = values[:, [column or 0 for column in columns]]
    chosen[:, [column is None for column in columns]] = np.nan
    return chosen


def sample(values: Float[np.ndarray, "N K C"]) -> Float[np.ndarray, "n K C"]:
    return values[np.unique(np.linspace(0, len(values) - 1, _PEOPLE_CHECKED).astype(int))]


def middle(people: People, part: str) -> Float[np.ndarray, "N D"]:
    return people[:, [KEYPOINT[f"{side}_{part}"] for side in SIDES]].mean(1)


def median(values: np.ndarray) -> float:
    """Of those that are known; NaN if none is."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def extent(people: Float[np.ndarray, "N K D"]) -> Float[np.ndarray, " N"]:
    """The diagonal of the box around each person."""
    return np.linalg.norm(np.fmax.reduce(people, 1) - np.fmin.reduce(people, 1), axis=-1)


def is_normalised(points: Float[np.ndarray, "N K 2"]) -> bool:
    known = points[np.isfinite(points)]
    return bool((np.abs(known) < NORMALISED_BELOW).sum() > 0.9 * len(known))


def hand_confidence(confidence: Float[np.ndarray, "T 2 21"]) -> Float[np.ndarray, "T 2 21"] | None:
    """Zero for a hand with too few points; None if no frame has a hand."""
    is_hand = np.count_nonzero(confidence, axis=-1, keepdims=True) >= _MIN_HAND_POINTS
    return confidence * is_hand if is_hand.any() else None


def find_layout(points: Float[np.ndarray, "N K 3"], wanted: tuple[str, ...] = ()) -> str:
    """The layout in which these points look like people. Their third number may be anything."""
    count = points.shape[1]
    fitting = [name for name in wanted or LAYOUTS if len(LAYOUTS[name].names) == count]
    if wanted and len(fitting) == 1:
        return fitting[0]
    if not fitting:
        known = ", ".join(f"{name} ({len(LAYOUTS[name].names)})" for name in wanted or LAYOUTS)
        raise HumorError(
            f"its {count} points a person are not in the order of {known}. "
            "Save one of these, or a CSV file with named columns."
        )
    views = [points, points[..., :2]]
    if is_normalised(points[..., :2]):
        views += [points[..., :2] * size for size in USUAL_SIZES[::4]]
    errors = {}
    for name in fitting:
        columns = NameIndex(LAYOUTS[name].names).keypoints()
        errors[name] = min(_overlong_fraction(select_columns(view, columns)) for view in views)
    best, *others = sorted(fitting, key=lambda name: errors[name])
    choices = f"Give the layout if it is {' or '.join(fitting)}"
    if errors[best] > _MAX_OVERLONG_FRACTION:
        raise HumorError(
            f"its {count} points a person are not in the order of a known layout. "
            f"{choices}, or else save a CSV file with named columns."
        )
    if others and errors[others[0]] < errors[best] + 0.01:
        raise HumorError(f"its {count} points a person fit several layouts. {choices}.")
    return best


def estimate_image_size(normalised: People, estimate_3d: People) -> tuple[int, int]:
    """The usual image size in which these normalised points look most like a person."""
    bones = _bones(normalised)
    estimated = _bones(estimate_3d)[..., :2] + 0 * bones
    squares, products = np.nansum(estimated**2, (0, 1)), np.nansum(estimated * bones, (0, 1))
    if (products > 0).all():
        width, height = squares / products
        return min(USUAL_SIZES, key=lambda size: abs(np.log(size[0] / size[1] * height / width)))

    # Bones point in all directions, so their projections fill a disc: tightest at the true aspect.
    def area(size: tuple[int, int]) -> float:
        reach = np.linalg.norm(bones * size, axis=-1)[:, _USUAL > 0.12] / _USUAL[_USUAL > 0.12]
        reach = reach[np.isfinite(reach).sum(1) > 2]
        radii = np.nanmean(reach**4, 1) ** 0.25
        areas = np.log(radii**2 / np.prod(size) + 1e-12)
        return float(areas.sum() + _RARE_SIZE_PENALTY * len(areas) * (max(size) < 1920))

    return min(USUAL_SIZES, key=area)


def head_direction(people: People) -> Float[np.ndarray, " 2"]:
    """Where the trunk mostly points in X and Y: up to 1 long, and 0 if nothing shows it."""
    shoulders = middle(people, "shoulder")
    trunk = shoulders - middle(people, "hip")
    trunk = np.where(np.isnan(trunk), people[:, KEYPOINT["nose"]] - shoulders, trunk)[:, :2]
    return np.nan_to_num([median(axis) for axis in unit(trunk).T])


def distortion(people: People) -> float:
    """How far the limbs and widths are from a body's proportions: about 0.1 for true 3D."""
    ratios = np.log(np.linalg.norm(_bones(people), axis=-1) / _USUAL + 1e-12)[:, _USUAL > 0.2]
    known = ratios[np.isfinite(ratios)]
    return float(np.abs(known - np.median(known)).clip(max=1).mean()) if len(known) else np.inf


def is_flat(points: Float[np.ndarray, "N K 3"]) -> bool:
    """Whether the third numbers are absent, or vary too little to be lengths like x and y."""
    return not median(extent(points[..., 2:])) > 0.03 * median(extent(points[..., :2]))


def may_be_confidence(third: np.ndarray, most: float) -> bool:
    known = third[np.isfinite(third)]
    return bool(known.any() and ((known >= 0) & (known <= most)).mean() > 0.99)


def looks_3d(people: People, is_bare: bool, is_mediapipe: bool) -> bool:
    """Whether the third number is a z, and neither a confidence nor MediaPipe's rough depth."""
    if is_flat(people):
        return False
    flat, upright = people[..., :2], -head_direction(people)[1]
    size = median(extent(flat))
    hips = np.abs(middle(people, "hip"))
    if median(np.linalg.norm(hips[:, :2], axis=-1)) < 0.02 * size:
        return True
    seen = flat[np.isfinite(flat)]
    in_square = (np.abs(seen - 0.5) < 0.75).mean() > 0.9
    in_pixels = size > _PIXELS_FROM and (seen > 0).mean() > 0.9
    # MediaPipe's z counts from the hips, and a triangulated one from a camera or the floor.
    from_hips = in_square or (in_pixels and not median(hips[:, 2]) > 0.25 * size)
    if is_mediapipe and from_hips and abs(median(people[..., 2])) < 2 * size:
        return not (upright > 0.5 or (in_square and median(hips[:, 2]) < 0.1 * size))
    if is_bare and is_normalised(flat) and may_be_confidence(people[..., 2], 1.5):
        return upright < -0.5 or distortion(people) < 0.7 * distortion(flat)
    if is_bare and in_pixels and may_be_confidence(people[..., 2], 100):
        return upright < 0.5
    return True


def _bones(people: People) -> Float[np.ndarray, "N bones D"]:
    ends = people[:, _BONES]
    return ends[:, :, 1] - ends[:, :, 0]


def _overlong_fraction(people: People) -> float:
    """The fraction of bones far too long for their person. Perspective only shortens them."""
    lengths = np.ma.masked_invalid(np.linalg.norm(_bones(people), axis=-1))
    scale = np.ma.median((lengths / _USUAL)[:, :_LIMB_COUNT], axis=1)
    overlong = lengths >= scale[:, None] * (1.5 * _USUAL + 0.15)
    return float(overlong.mean()) if overlong.count() else 1.0
