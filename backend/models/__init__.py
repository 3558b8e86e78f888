"""The networks alone: no training, no fitting."""
