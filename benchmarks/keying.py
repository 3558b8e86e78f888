"""Keying 10,000 frames in bulk, against keyframe_insert. Needs the extension installed:

blender -b -P benchmarks/keying.py [-- --slow-frames N]

Both sides key the pelvis's location, 52 rotations and 8 contacts, all of them changing. The bulk
side's time includes working out the values. The slow side keys only the first N frames and is
scaled up in proportion, which flatters it: an insert costs more the longer its curve is.
The times are the processor's, so other work on the machine does not count.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import bpy
import numpy as np

sys.path.append(str(Path(__file__).parent))
from in_blender import module, restless_take, start
from tables import print_table

FRAMES = 10_000


def new_armature(take: Any) -> Any:
    with module("humor_blender.scene.changes").all_or_nothing() as changes:
        add_armature = module("humor_blender.scene.armature").add_armature
        return add_armature(changes, bpy.context.scene.collection, take)


def seconds_in_bulk(take: Any) -> float:
    armature, key_motion = new_armature(take), module("humor_blender.scene.motion").key_motion
    began = time.process_time()
    key_motion(armature, bpy.data.actions.new("bulk"), np.arange(len(take.times)), take)
    return time.process_time() - began


def seconds_key_by_key(take: Any) -> float:
    armature, skeleton = new_armature(take), module("backend.body.skeleton")
    motion = module("humor_blender.scene.motion")
    values = motion.track_values(armature, take)
    locations = values[motion.LOCATION]
    quaternions = np.stack([values[track] for track in motion.ROTATIONS], 1)
    bones = [armature.pose.bones[name] for name in skeleton.JOINT_NAMES]
    rows = list(zip(locations.tolist(), quaternions.tolist(), take.contacts.tolist(), strict=True))
    began = time.process_time()
    for frame, (location, rotations, contacts) in enumerate(rows):
        bones[0].location = location
        bones[0].keyframe_insert("location", frame=frame)
        for bone, rotation in zip(bones, rotations, strict=True):
            bone.rotation_quaternion = rotation
            bone.keyframe_insert("rotation_quaternion", frame=frame)
        for name, contact in zip(skeleton.CONTACT_NAMES, contacts, strict=True):
            armature[name] = contact
            armature.keyframe_insert(f'["{name}"]', frame=frame)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--slow-frames", type=int, default=2000)
    slow_frames = parser.parse_args(start()).slow_frames
    bulk = seconds_in_bulk(restless_take(FRAMES))
    slow = seconds_key_by_key(restless_take(slow_frames)) * FRAMES / slow_frames
    row = [bpy.app.version_string, f"{bulk:.2f} s", f"{slow:.0f} s", round(slow / bulk)]
    print_table(["Blender", "in bulk", "`keyframe_insert`", "ratio"], [row])


if __name__ == "__main__":
    main()
