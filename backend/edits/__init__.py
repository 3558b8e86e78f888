"""The non-destructive layers that an animator stacks on a take."""
