"""The process that runs long jobs, and its client."""
