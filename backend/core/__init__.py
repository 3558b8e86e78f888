"""Errors, progress, options, rotations, filters, resampling and the camera model."""
