"""Gauss-Newton on named variable blocks, with a banded solve and robust losses."""
