"""Whether people keep their identity, on renders of two walkers whose positions are known.

python benchmarks/people.py [--outfits 3] [--folder KEEP_THE_VIDEOS_HERE]

A person who is found belongs to the walker whose neck is most often nearest to theirs. A frame is
wrong if it lies clearly on the other walker. `covered` is the fraction of the frames in which a
walker is visible and was found. The last columns are the default job, which follows one person.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from humor_backend.body.mesh import load_mesh, skin
from humor_backend.body.shape import rest_vertices
from humor_backend.body.skeleton import JOINT, KEYPOINT
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.formats.video.encode import write_video
from humor_backend.observations import Observations
from humor_backend.perception.observe import observe_people, observe_video
from humor_backend.render.rasterise import render
from humor_backend.training.renders import random_outfit
from tables import print_table

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from make_sample import HEADING, _room, walk

SECONDS, RATE = 4.0, 15
SHOULDERS = ("left_shoulder", "right_shoulder")


@dataclass(frozen=True)
class Walker:
    depth: float  # metres behind the origin, half way
    heading: float  # degrees from straight at the camera towards its right
    speed: float = 0.75  # of a metre a second


@dataclass(frozen=True)
class Scene:
    walkers: tuple[Walker, Walker]
    wall: int = 0  # its width in pixels, in the middle of the picture and in front of both
    same_clothes: bool = False


SCENES = {
    "crossing": Scene((Walker(0, 90), Walker(0.8, -90))),
    "overtaking": Scene((Walker(0, 90, 0.3), Walker(0.7, 90))),
    "crossing, same clothes": Scene((Walker(0, 70), Walker(1, -70)), same_clothes=True),
    "hidden for 2 s": Scene((Walker(0, 90), Walker(0.6, -90, 0.85)), wall=330),
    "distant, 110 px tall": Scene((Walker(0, 60, 0.3), Walker(10, -80, 1.0))),
}


def render_scene(scene: Scene, seed: int, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each walker's neck in pixels, and whether it is unoccluded."""
    bodies, necks, take = [], [], walk(SECONDS, RATE)
    camera = take.camera
    assert camera
    for number, walker in enumerate(scene.walkers):
        take = walk(SECONDS * walker.speed, RATE / walker.speed)
        rotation = rotvec_to_matrix(np.array([0, 0, np.radians(walker.heading) - HEADING]))
        joints = take.joints @ rotation.T + [0.32, walker.depth, 0]
        outfit = random_outfit(np.random.default_rng([seed, 0 if scene.same_clothes else number]))
        bodies.append((joints, rotation @ take.world_rotations, outfit))
        necks.append(camera.project(joints[:, [JOINT[name] for name in SHOULDERS]].mean(1)))
    rest_mesh = rest_vertices(take.shape)
    middle = camera.image_size[0] // 2

    def pictures() -> Iterator[tuple[float, np.ndarray]]:
        room = _room(camera)
        for frame in range(len(take.times)):
            image = room
            for joints, world, outfit in reversed(bodies):
                vertices = skin(rest_mesh, take.rest_joints, joints[frame], world[frame])
                image = render(vertices, load_mesh().triangles, outfit, camera, image)
            image[:, middle - scene.wall // 2 : middle + scene.wall // 2] = (120, 110, 100)
            yield frame / RATE, image

    if not path.exists():
        write_video(pictures(), RATE, path)
    columns = np.array(necks)[..., 0]
    unoccluded = np.abs(columns - middle) >= (scene.wall and scene.wall / 2 + 40)
    unoccluded[1] &= np.abs(columns[0] - columns[1]) > 60
    return np.array(necks), unoccluded


def identify(person: Observations, necks: np.ndarray) -> tuple[int, np.ndarray, int]:
    """Which walker this is, the frames in which they are on it, and how many are on the other."""
    assert person.keypoints
    seen = person.keypoints.confidence.any(1)
    own = person.keypoints.pixels[:, [KEYPOINT[name] for name in SHOULDERS]].mean(1)
    distances = np.linalg.norm(necks - own, axis=-1)
    walker = int(np.bincount(distances.argmin(0)[seen]).argmax())
    wrong = seen & (distances[walker] > distances[1 - walker] + 20)
    return walker, seen & ~wrong, int(wrong.sum())


def counts(people: list[Observations], necks: np.ndarray, unoccluded: np.ndarray) -> list[float]:
    """People found, the lowest coverage among them, and wrong frames."""
    matches = [identify(person, necks) for person in people]
    covered = min(right[unoccluded[walker]].mean() for walker, right, _ in matches)
    return [len(people), covered, sum(matched[2] for matched in matches)]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--outfits", type=int, default=3)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for number, (name, scene) in enumerate(SCENES.items()):
            runs = []
            for seed in range(arguments.outfits):
                path = (arguments.folder or Path(scratch)) / f"{number}_{seed}.mp4"
                truth = render_scene(scene, seed, path)
                everybody = counts(observe_people(path, use_cache=False), *truth)
                runs.append(everybody + counts([observe_video(path, use_cache=False)], *truth)[1:])
            forms = ("{:.0f}", "{:.0%}", "{:.0f}", "{:.0%}", "{:.0f}")
            columns = zip(forms, zip(*runs, strict=True), strict=True)
            rows.append([name, *(", ".join(map(form.format, values)) for form, values in columns)])
    titles = ["people found", "covered", "wrong frames", "by default: covered", "wrong frames"]
    print_table(["one figure for each outfit", *titles], rows)


if __name__ == "__main__":
    main()
