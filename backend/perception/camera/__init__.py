"""Camera motion from features of the background."""
