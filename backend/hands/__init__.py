"""Fingers and wrists: finding them in a video, and fitting them to hand keypoints."""
