"""The error for a wrong call."""


class UsageError(Exception):
    """A wrong call or configuration (exit status 2). The message names the cause and the mend."""
