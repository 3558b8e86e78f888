"""Set-up, and where its results live. Needs the standard library alone."""
