"""The body: its skeleton, kinematics and shape space. Needs numpy alone."""
