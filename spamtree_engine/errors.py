"""This module holds the error that users are meant to read."""


class InputError(ValueError):
    """An input error is a problem with the user's files or settings.

    The message names the file or setting, the cause, and what to do about it.
    """
