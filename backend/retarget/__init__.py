"""From the motion of one skeleton to a take on another."""
