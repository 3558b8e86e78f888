"""Files of keypoints and markers. docs/inputs.md says what is accepted."""
