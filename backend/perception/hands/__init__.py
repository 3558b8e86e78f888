"""Detecting and tracking hand keypoints."""
