"""Retargeting: a take's performance on another body."""
