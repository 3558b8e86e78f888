"""SMPL's world: AMASS-style motions, and the user's own model file."""
