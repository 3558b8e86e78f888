"""Decoding and encoding videos and image sequences."""
