"""Other skeletons: bone maps, binding, and any humanoid's motion as a take."""
