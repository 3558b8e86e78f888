"""Fitting fingers and wrists to hand keypoints."""
