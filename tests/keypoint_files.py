"""The sample's walk as each pose tool would have saved it. The orders are the tools' own."""

import json

import numpy as np
from walk_seen import filmed_walk

SEEN = filmed_walk(0.4, noise=0)
PIXELS, SIZE, CONFIDENCE = SEEN.keypoints.pixels.round(2), SEEN.keypoints.image_size, 0.9
NAMES = ["nose"]
NAMES += [
    f"{side}_{part}"
    for part in ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle")
    for side in ("left", "right")
]
# Indices into our keypoints. The nose replaces the points that we have no use for.
COCO = list(range(17))
HALPE = [*COCO, 0, 0, 0, 17, 20, 18, 21, 19, 22]
WHOLE_BODY = [*range(23), *[0] * 68, *[9] * 21, *[10] * 21]
MEDIAPIPE = [0, 0, 1, 0, 0, 2, 0, 3, 4, 0, 0, *range(5, 11), *[9, 10] * 3, *range(11, 17)]
MEDIAPIPE += [19, 22, 17, 20]


def points(order):
    return np.dstack([PIXELS[:, order], np.full((len(PIXELS), len(order)), CONFIDENCE)])


def table(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def alphapose(order=COCO):
    return json.dumps(
        [
            {"image_id": f"{n}.jpg", "category_id": 1, "keypoints": p.ravel().tolist(), "score": 3}
            for n, p in enumerate(points(order))
        ]
    )


def coco_results():
    return json.dumps(
        [
            {"image_id": 100 + n, "category_id": 1, "keypoints": p.ravel().tolist(), "score": 0.9}
            for n, p in reversed(list(enumerate(points(COCO))))
        ]
    )


def mmpose(order=COCO):
    people = [
        {"keypoints": p[:, :2].tolist(), "keypoint_scores": p[:, 2].tolist()} for p in points(order)
    ]
    frames = [{"frame_id": n + 1, "instances": [person]} for n, person in enumerate(people)]
    return json.dumps({"meta_info": {}, "instance_info": frames})


def _landmarks(scale):
    return [
        [{"x": x / scale[0], "y": y / scale[1], "z": 0.0, "visibility": c} for x, y, c in frame]
        for frame in points(MEDIAPIPE).tolist()
    ]


def mediapipe_json(scale=SIZE):
    return json.dumps([{"frame": n, "landmarks": row} for n, row in enumerate(_landmarks(scale))])


def mediapipe_csv(scale=SIZE):
    header = ["frame", *(f"{part}{n}" for n in range(33) for part in ("x", "y", "z", "v"))]
    rows = [[v for point in frame for v in point.values()] for frame in _landmarks(scale)]
    return table([header, *([n, *row] for n, row in enumerate(rows))])


def deeplabcut():
    header = [
        ["scorer", *["DLC_resnet50"] * 51],
        ["bodyparts", *np.repeat(NAMES, 3)],
        ["coords", *["x", "y", "likelihood"] * 17],
    ]
    return table([*header, *([n, *p.ravel()] for n, p in enumerate(points(COCO)))])


def caliscope():
    header = ["sync_index", "port", "frame_index", "frame_time", "point_id"]
    rows = [
        [40 + n, 1, n, round(7 + n / 30, 5), point, x, y]
        for n, frame in enumerate(points(MEDIAPIPE))
        for point, (x, y, _) in enumerate(frame)
    ]
    return table([[*header, "img_loc_x", "img_loc_y"], *rows])


def named_columns():
    header = ["frame", *(f"{name}_{part}" for name in NAMES for part in ("x", "y", "score"))]
    return table([header, *([n, *p.ravel()] for n, p in enumerate(points(COCO)))])


def named_rows():
    rows = [[n, NAMES[k], *p] for n, frame in enumerate(points(COCO)) for k, p in enumerate(frame)]
    return table([["Frame", "Keypoint", "X", "Y", "Confidence"], *rows])


# Each file's text, and the keypoints that it holds.
FILES = {
    "alphapose.json": (alphapose(), COCO),
    "halpe.json": (alphapose(HALPE), HALPE),
    "coco.json": (coco_results(), COCO),
    "mmpose.json": (mmpose(), COCO),
    "wholebody.json": (mmpose(WHOLE_BODY), WHOLE_BODY),
    "mediapipe.json": (mediapipe_json(), MEDIAPIPE),
    "mediapipe_pixels.json": (mediapipe_json((1, 1)), MEDIAPIPE),
    "mediapipe.csv": (mediapipe_csv(), MEDIAPIPE),
    "mediapipe_pixels.csv": (mediapipe_csv((1, 1)), MEDIAPIPE),
    "deeplabcut.csv": (deeplabcut(), COCO),
    "caliscope.csv": (caliscope(), MEDIAPIPE),
    "columns.csv": (named_columns(), COCO),
    "rows.csv": (named_rows(), COCO),
}
