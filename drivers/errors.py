"""The error for input that can't be used."""


class InputError(Exception):
    """A file or device holds something unusable. The message names the cause and the mend."""
