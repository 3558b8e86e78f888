"""From images and scans to observations: detection, tracking, cuts and camera motion."""
