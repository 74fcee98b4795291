"""Every group of settings shares this base.

A setting is declared once, with its bounds, label and help. The project file, the dashboard's
widgets and validation all derive from that declaration.
"""

import difflib
from collections.abc import Mapping
from typing import Any, Self

import param

from spamtree_engine.errors import InputError


class Settings(param.Parameterized):
    """Settings are keyword-only, compare by value, and convert to and from plain mappings."""

    def __init__(self, /, **values: Any) -> None:
        known = self.names()
        for key in values.keys() - known:
            close = difflib.get_close_matches(key, known, n=1)
            advice = f"Did you mean '{close[0]}'?" if close else f"Use one of {', '.join(known)}."
            raise InputError(f"{type(self).__name__} has no setting '{key}'. {advice}")
        super().__init__()
        for key, value in values.items():
            try:
                setattr(self, key, value)
            except InputError:
                raise
            except (TypeError, ValueError) as error:
                wanted = expected(type(self).param[key])
                raise InputError(
                    f"The setting '{key}' cannot be {value!r}. Give {wanted}."
                ) from error

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of the settings, in the order of their declaration."""
        return [name for name in cls.param if name != "name"]

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Return the settings that `to_dict` described."""
        if not isinstance(values, Mapping):
            raise InputError(f"{cls.__name__} needs a table of settings, not {values!r}.")
        return cls(**{key: cls._parse(key, value) for key, value in values.items()})

    @classmethod
    def _parse(cls, key: str, value: Any) -> Any:
        declared = cls.param[key] if key in cls.names() else None
        if _is_group(getattr(declared, "item_type", None)) and isinstance(value, list):
            return [declared.item_type.from_dict(item) for item in value]  # type: ignore[union-attr]
        if _is_group(getattr(declared, "class_", None)):
            return declared.class_.from_dict(value)  # type: ignore[union-attr]
        return value

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as nested plain values. Those left open (None) are omitted."""
        values = {name: getattr(self, name) for name in self.names()}
        return {name: _plain(value) for name, value in values.items() if value is not None}

    def replace(self, /, **changes: Any) -> Self:
        """Return an independent copy with some settings changed."""
        copy = self.from_dict(self.to_dict())
        return type(self)(**{name: getattr(copy, name) for name in self.names()} | changes)

    def differences(self, other: Self) -> dict[str, Any]:
        """Return the values that differ from another's, nested as in `to_dict`."""
        return _differences(self.to_dict(), other.to_dict())

    def __reduce__(self) -> tuple[Any, ...]:
        """Send only the values to another process, and not whoever watches them."""
        return self.from_dict, (self.to_dict(),)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.to_dict() == other.to_dict()

    __hash__ = object.__hash__  # param tracks watchers by identity

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in self.names())
        return f"{type(self).__name__}({values})"


def expected(declared: param.Parameter) -> str:
    """Say in words what a setting accepts."""
    if isinstance(declared, param.Selector):
        return f"one of: {', '.join(map(str, declared.objects))}"
    if isinstance(declared, param.Number):
        kind = "a whole number" if isinstance(declared, param.Integer) else "a number"
        return "{} from {:,} to {:,}".format(kind, *declared.bounds) if declared.bounds else kind
    kinds = {
        param.Boolean: "true or false",
        param.String: "text",
        param.List: "a list",
        param.Dict: "a table of names and values",
    }
    return kinds.get(type(declared), "a group of settings")


def _differences(values: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _differences(value, others.get(key, {})) if isinstance(value, Mapping) else value
        for key, value in values.items()
        if value != others.get(key)
    }


def _is_group(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Settings)


def _plain(value: Any) -> Any:
    if isinstance(value, Settings):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
