"""The errors that a user can cause. Each message is one line: the cause, then the remedy."""


class ClipdenoiseError(Exception):
    """An input that cannot be processed, or an output that cannot be written."""


class UsageError(ClipdenoiseError):
    """Options that are impossible whatever the input holds."""
