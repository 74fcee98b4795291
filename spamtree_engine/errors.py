"""This module holds the error and the warning that users are meant to read."""


class InputError(ValueError):
    """An input error is a problem with the user's files or settings.

    The message names the file or setting, the cause, and what to do about it.
    """


class PredictionWarning(UserWarning):
    """This repeats in Python a warning that is among the notes of a prediction."""
