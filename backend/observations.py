"""The observations of one person, from any sensor."""

from dataclasses import dataclass, replace

import numpy as np

from .body.skeleton import KEYPOINT, KEYPOINT_NAMES, mirror_order
from .core.annotations import Bool, Float, Int
from .core.camera import AS_PLAYED, USUAL_FOCAL, Camera, Framing


@dataclass(frozen=True, eq=False)
class Keypoints:
    """Points in an image, in the order of KEYPOINT_NAMES. All values are finite."""

    pixels: Float[np.ndarray, "T 23 2"]
    confidence: Float[np.ndarray, "T 23"]  # 0 to 1; 0 where a point or the whole person is missing
    image_size: tuple[int, int]  # width, height of the upright image, in square pixels
    # The detector's 3D estimate: metres from between the hips, along the image's right, down, away.
    hint: Float[np.ndarray, "T 23 3"] | None = None
    focal_px: float | None = None  # if the source states it
    detector: str = ""  # the name of the Detector that found them; empty for a keypoint file
    # Each hand's little finger, index finger and thumb: pixels, confidence, and as `hint`.
    palms: Float[np.ndarray, "T 2 3 6"] | None = None
    # Pixels between each point and the tracker's other hypotheses for it; 0 where it had none.
    disagreement: Float[np.ndarray, "T 23"] | None = None
    # If they were found in a video: how it was turned to give their image, and that image's bars.
    framing: Framing | None = None

    @property
    def rotation(self) -> int:
        return (self.framing or AS_PLAYED).rotation

    @property
    def lens_side(self) -> int:
        """The image's longer side, without its bars."""
        return (self.framing or AS_PLAYED).lens_side(self.image_size)

    def with_frames(
        self,
        frames: Int[np.ndarray, " N"],
        pixels: Float[np.ndarray, "N 23 2"],
        confidence: Float[np.ndarray, "N 23"],
        hint: Float[np.ndarray, "N 23 3"] | None,
    ) -> "Keypoints":
        """With other values in these frames."""
        changed = {}
        for name, values in (("pixels", pixels), ("confidence", confidence), ("hint", hint)):
            if values is not None:
                changed[name] = getattr(self, name).copy()
                changed[name][frames] = values
        return replace(self, **changed)

    def with_sides_swapped(self, chosen: Bool[np.ndarray, "T 23"]) -> "Keypoints":
        """The chosen points get the values of the other side's. Palms go with their wrists."""
        order = np.where(chosen, mirror_order(KEYPOINT_NAMES), np.arange(len(KEYPOINT_NAMES)))
        index, palms = (np.arange(len(order))[:, None], order), self.palms
        if palms is not None:
            wrists = chosen[:, KEYPOINT["left_wrist"], None, None, None]
            palms = np.where(wrists, palms[:, ::-1], palms)
        return replace(
            self,
            pixels=self.pixels[index],
            confidence=self.confidence[index],
            hint=None if self.hint is None else self.hint[index],
            palms=palms,
        )


@dataclass(frozen=True, eq=False)
class Markers:
    """Points in space, in metres, in the order of MARKER_NAMES. All values are finite."""

    positions: Float[np.ndarray, "T 33 3"]
    confidence: Float[np.ndarray, "T 33"]  # 0 to 1; 0 where a point is missing


@dataclass(frozen=True, eq=False)
class Hands:
    """The left and the right hand: the wrist, then four points a finger from thumb to pinky."""

    pixels: Float[np.ndarray, "T 2 21 2"] | None  # in the keypoints' image
    confidence: Float[np.ndarray, "T 2 21"]  # 0 to 1; 0 where a point is missing
    # Metres from any origin, along the image's right, down, away; beside markers, in their frame.
    points: Float[np.ndarray, "T 2 21 3"] | None = None


@dataclass(frozen=True, eq=False)
class CameraMotion:
    """What is known of the camera before the fit, at times of its own."""

    times: Float[np.ndarray, " N"]
    turns: Float[np.ndarray, "N 3 3"]  # rotations from its axes to any that are fixed in a shot
    travels: Bool[np.ndarray, " N"]  # whether it translates
    focal_px: Float[np.ndarray, " N"] | None = None  # with which the rotations hold
    # Where the background shows a floor: its up, and the camera's velocity in its own heights over
    # it a second, both along the fixed axes. Elsewhere zero.
    floor: Float[np.ndarray, "N 2 3"] | None = None
    # Its positions. If given, they and the rotations are in the world of the take.
    places: Float[np.ndarray, "N 3"] | None = None


@dataclass(frozen=True, eq=False)
class View:
    """One camera's keypoints, with its lens in them, and its pose and time offset."""

    times: Float[np.ndarray, " N"]  # on its own clock
    keypoints: Keypoints
    # The pose of a further, still camera. Its translation is in metres, so the person's
    # height must be right. None for the first view, which defines the sensor's frame.
    sensor_from_camera: Float[np.ndarray, "4 4"] | None = None
    time_offset: float = 0.0  # added to its times, it gives the first view's
    source: str = ""  # the absolute path of what was read

    def camera(self, first: Camera) -> Camera:
        """Of one of a take's views, whose sensor's frame is the first pose of the take's camera."""
        if self.sensor_from_camera is None:
            return first
        focal_px = self.keypoints.focal_px or USUAL_FOCAL * self.keypoints.lens_side
        pose = first.world_from_camera @ self.sensor_from_camera
        return Camera(self.keypoints.image_size, focal_px, pose)


@dataclass(frozen=True, eq=False)
class Observations:
    """Markers, clouds and floor share any right-handed frame; beside keypoints, the camera's."""

    times: Float[np.ndarray, " T"]  # increasing seconds from the source's first frame
    keypoints: Keypoints | None = None
    source: str = ""  # the absolute path of what was read
    notes: tuple[str, ...] = ()  # what was assumed, for the user to read
    markers: Markers | None = None
    # For each frame, points on the person's surface in metres; none where they were not seen.
    clouds: tuple[Float[np.ndarray, "N 3"], ...] | None = None
    # If the floor is known: its upward unit normal n and offset d; p lies n·p + d above it.
    floor: Float[np.ndarray, " 4"] | None = None
    hands: Hands | None = None
    cuts: tuple[float, ...] = ()  # the time of the first frame of each shot but the first
    camera: CameraMotion | None = None  # of the keypoints; none for a still one
    tripod: bool = False  # whether a few frames of the footage have shown that the camera is still
    further_views: tuple[View, ...] = ()

    @property
    def views(self) -> list[View]:
        """Every camera. `times`, `keypoints` and `camera` are the first one's."""
        if not self.keypoints:
            return []
        return [View(self.times, self.keypoints, source=self.source), *self.further_views]

    def with_keypoints(self, view: int, keypoints: Keypoints) -> "Observations":
        """Other keypoints in one of `views`, at the same times."""
        if view == 0:
            return replace(self, keypoints=keypoints)
        views = list(self.further_views)
        views[view - 1] = replace(views[view - 1], keypoints=keypoints)
        return replace(self, further_views=tuple(views))
