"""The error that users are meant to read."""


class InputError(ValueError):
    """A problem with the user's files or settings.

    The message names the file or setting, the cause, and what to do about it.
    """
