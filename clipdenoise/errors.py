"""The errors that a user can cause, and the warning. Each message is one line: the cause, then the remedy."""


class ClipdenoiseError(Exception):
    """An input that cannot be processed, or an output that cannot be written."""


class UsageError(ClipdenoiseError):
    """Options that are impossible whatever the input holds."""


class ClipdenoiseWarning(UserWarning):
    """The result for an array may be wrong."""

    #: As in the `diagnostics` of the command line's JSON.
    code: str = ""
