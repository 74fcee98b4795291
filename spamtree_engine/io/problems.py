"""These errors are problems with a file that a caller can do something about."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from spamtree_engine.errors import InputError


class UnsettledError(InputError):
    """The file can be read once the user has given a setting of its source.

    axis, choices: for the setting 'select', along what and from which labels.
    """

    def __init__(
        self, message: str, setting: str = "", axis: str = "", choices: Sequence[str] = ()
    ) -> None:
        super().__init__(message)
        self.setting, self.axis, self.choices = setting, axis, choices


class NoValuesError(InputError):
    """The file is sound but has nothing to give, as is usual for some tiles of a set."""


@contextmanager
def damage(message: str) -> Iterator[None]:
    """Refuse as damage whatever a library in Rust raises, be it a bare Exception or a panic."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(message) from error
