"""From a video file to observations, and from a take to a picture."""
