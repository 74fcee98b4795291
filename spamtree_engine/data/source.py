"""A source says where layers come from, and how to read them."""

import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import param

from spamtree_engine.errors import InputError
from spamtree_engine.settings import Settings

_UNSET: dict[str, Any] = {"default": None, "allow_None": True, "per_instance": False}
_NUMBER = (int, float)
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


class Source(Settings):
    """A source names a file, and holds the settings that are needed to read layers from it."""

    path = param.String(doc="The file, or a pattern such as 'lst_*.tif' for tiles.")
    layers = param.List(item_type=str, doc="The layers to take; all of them if empty.")
    select = param.Dict(
        default={},
        doc="For each extra axis, such as time: a label, a position written '#0', or a span to "
        "combine, written 'FIRST..LAST'.",
    )
    over = param.String(
        **_UNSET, doc="The axis, such as date, whose steps are all kept and modelled together."
    )
    step = param.String(
        **_UNSET,
        doc="With `over`, longer steps to combine the values in: hour, day, month, year, or days "
        "from each New Year, as in 8d.",
    )
    combine: "param.Selector[str]" = param.Selector(
        **_UNSET,
        objects=["mean", "sum", "min", "max"],
        doc="How the steps of a span are joined; by their mean if unset.",
    )
    crs = param.String(**_UNSET, doc="The coordinate system, if the file states none.")
    coordinates = param.List(
        **_UNSET, item_type=str, doc="The two columns or variables that place a value, east first."
    )
    missing = param.List(**_UNSET, item_type=_NUMBER, doc="Numbers that stand for no data.")
    keep = param.List(
        **_UNSET, item_type=_NUMBER, doc="Numbers that are data, though they pass for no data."
    )
    scale = param.Number(**_UNSET, doc="Multiplies the stored numbers, in place of the file's own.")
    offset = param.Number(**_UNSET, doc="Is added after scaling, in place of the file's own.")
    units = param.String(
        **_UNSET, doc="Units in place of the file's own: 'mm', or by layer, 'tmax=°C, rain=mm'."
    )
    crop = param.List(
        **_UNSET,
        item_type=_NUMBER,
        doc="West, south, east and north: in degrees, or in x and y if there is no CRS.",
    )
    thin = param.Integer(**_UNSET, bounds=(1, 100_000), doc="Keep every nth row and column.")
    mask = param.String(**_UNSET, doc="Keep values where this holds: 'QC bits 0-1 = 0'.")
    mask_file = param.String(**_UNSET, doc="The file of the mask's layer, if it is another.")
    stations = param.String(**_UNSET, doc="A table that gives the coordinates of this one's rows.")
    join = param.List(
        **_UNSET,
        item_type=str,
        doc="The column that names the station; or two, this table's and that of `stations`.",
    )
    decimal: "param.Selector[str]" = param.Selector(
        **_UNSET, objects=["point", "comma"], doc="The decimal mark."
    )
    date_order: "param.Selector[str]" = param.Selector(
        **_UNSET, objects=["dmy", "mdy"], doc="How to read 01/02/2024."
    )
    encoding = param.String(**_UNSET, doc="The encoding of a text file, such as cp1250.")
    censored: "param.Selector[str]" = param.Selector(
        **_UNSET,
        objects=["limit", "half", "zero", "drop"],
        doc="How to read '<0.5': as known to be below its limit, which is the default, as half of"
        " that, as zero, or not at all.",
    )
    support: "param.Selector[str]" = param.Selector(
        **_UNSET,
        objects=["point", "area"],
        doc="Whether a cell's or a polygon's value holds at its centre, which is the default, or is"
        " the mean over it.",
    )
    raster = param.Boolean(
        **_UNSET,
        doc="Whether a table whose rows form a regular grid is a raster. If unset, it is one where "
        "it is a covariate, a mask or a grid to map.",
    )
    rename = param.String(**_UNSET, doc="Another name for the source's one layer.")

    @classmethod
    def parse(
        cls,
        text: str | os.PathLike[str],
        *,
        select: Mapping[str, str] | None = None,
        crs: str | None = None,
        **shared: Any,
    ) -> Self:
        """Read `PATH[::NAME,NAME…][::SETTING=VALUE]…`. Its own settings outrank the arguments."""
        path, parts = _split(os.fspath(text))
        names: list[str] = []
        steps: dict[str, str] = {}
        settings: dict[str, Any] = {}
        for part in parts:
            key, equals, value = (word.strip() for word in part.partition("="))
            if not equals or key not in cls.optional():
                names.append(part)
            elif key == "select":
                axis, _, step = (word.strip() for word in value.partition("="))
                steps[axis] = step
            else:
                settings[key] = cls.value_of(key, value)
        # A column's name may hold '=', so only the file can tell a lone one from a misspelling.
        if len(names) > 1 and (unknown := [name for name in names if "=" in name]):
            raise InputError(f"{Path(path).name}: {cls.unknown_setting(unknown[-1])}")
        layers, steps = _items(",".join(names)), {**(select or {}), **steps}
        return cls(path=path, layers=layers, select=steps, **{"crs": crs} | shared | settings)

    @classmethod
    def optional(cls) -> list[str]:
        """Return the names of the settings that may follow a path."""
        return [name for name in cls.names() if name not in ("path", "layers")]

    @classmethod
    def unknown_setting(cls, text: str) -> str:
        """Word the refusal of 'KEY=VALUE', whose key is no setting."""
        key = text.partition("=")[0].strip()
        close = difflib.get_close_matches(key.lower(), cls.optional(), n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        return f"there is no setting {key!r}.{guess} The settings are {', '.join(cls.optional())}."

    @classmethod
    def value_of(cls, setting: str, text: str, *, decimal_comma: bool = False) -> Any:
        """Return a setting's value from text as it is typed.

        Commas part the items of a list. Numbers may also be parted by semicolons or spaces, and
        then a comma between digits is a decimal mark: '-88,8; -99,9'.

        decimal_comma: whether it is one too in a lone '-88,8', which is otherwise two numbers.
        """
        declared = cls.param[setting]
        if not (text := text.strip()):
            return declared.default
        if isinstance(declared, param.Boolean):
            return _ANSWERS.get(text.lower(), text)
        try:
            if isinstance(declared, param.Integer):
                return int(text)
            if isinstance(declared, param.Number):
                (number,) = _numbers(text, decimal_comma=True)
                return number
            if isinstance(declared, param.List) and declared.item_type is not str:
                return _numbers(text, decimal_comma=decimal_comma)
        except ValueError:
            kinds = {param.List: "numbers, between commas", param.Integer: "an integer"}
            wanted = kinds.get(type(declared), "a number")
            raise InputError(
                f"The setting '{setting}' cannot be {text!r}. Give {wanted}."
            ) from None
        return _items(text) if isinstance(declared, param.List) else text

    @param.depends("scale", "offset", watch=True)
    def _check_packing(self) -> None:
        if self.scale == 0 or not math.isfinite((self.scale or 0) + (self.offset or 0)):
            raise InputError(
                "The settings 'scale' and 'offset' must be finite, and 'scale' cannot be 0. Give "
                "numbers such as 0.1 and -273.15."
            )

    @param.depends("step", watch=True)
    def _check_step(self) -> None:
        if self.step and not re.fullmatch(r"hour|day|month|year|[1-9]\d{0,2}d", self.step):
            raise InputError(
                f"The setting 'step' cannot be {self.step!r}. Give hour, day, month, year, or a "
                "number of days such as 8d."
            )

    def replace(self, /, **changes: Any) -> Self:
        """Return an independent copy with some settings changed.

        Reading makes several for each layer. A source nests no settings, so it is built once.
        """
        return type(self)(**self.to_dict() | changes)

    def units_of(self, layer: str) -> str:
        """Return the units that the setting gives a layer; empty if it gives none."""
        if "=" not in (self.units or ""):
            return self.units or ""
        pairs = (item.rpartition("=") for item in _items(self.units))
        return next((units.strip() for name, _, units in pairs if name.strip() == layer), "")

    def files(self) -> dict[str, str]:
        """Return the paths that the source names, by setting."""
        others = {"mask_file": self.mask_file, "stations": self.stations}
        return {"path": self.path} | {key: path for key, path in others.items() if path}

    def with_files(self, change: Callable[[Path], os.PathLike[str] | str]) -> Self:
        """Return a copy with each of its paths changed."""
        return self.replace(**{k: os.fspath(change(Path(v))) for k, v in self.files().items()})


def _split(text: str) -> tuple[str, list[str]]:
    """Return the path and the parts after it. The name of a file that exists may hold '::'."""
    path, parts = text, list[str]()
    while "::" in path and not os.path.exists(path):  # noqa: PTH110 (a long name is no error)
        path, last = path.rsplit("::", 1)
        parts.insert(0, last)
    return path, parts


def _numbers(text: str, *, decimal_comma: bool) -> list[float]:
    groups = re.split(r"[;\s]+|,(?!\d)", text.replace("−", "-"))
    is_decimal = decimal_comma or bool(re.search(r";|\d\s+[-−+\d]", text))
    numbers = []
    for group in groups:
        # No one writes a number of a list with a leading zero, so '-99,00' is one number.
        if group.count(",") == 1 and (is_decimal or re.search(r",0\d", group)):
            group = group.replace(",", ".")
        numbers += [float(item) for item in _items(group)]
    return numbers


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]
