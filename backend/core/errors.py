"""The failures that a user is told about in one line, without a traceback."""


class HumorError(Exception):
    """Its message names the file, the cause and what to do."""


class Cancelled(Exception):
    """The user stopped the job."""
