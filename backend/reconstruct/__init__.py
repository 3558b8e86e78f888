"""From observations to a take."""
