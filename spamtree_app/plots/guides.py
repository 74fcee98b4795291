"""HoloViews hooks that give a map its title, colour bars, scale bar, hover and tools.

A hook runs at every redraw, so each makes its Bokeh models once and then only updates them.
"""

from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.models.annotations import ColorBar, Label, ScaleBar
from bokeh.models.annotations.dimensional import MetricLength

from spamtree_app.plots import style
from spamtree_app.plots.lettering import shortened, text_width, wrapped
from spamtree_app.plots.picture import Picture
from spamtree_app.plots.scene import Field
from spamtree_app.plots.tiles import credit

Hook = Callable[[Any, Any], None]

_SCALE_BAR = 130  # pixels that the scale bar may take up, at a desk
_TOOLBAR = """
:host(.bk-inner) { background: none !important; opacity: 1 !important; }
:host(.bk-inner) > * { background-color: var(--ground); }
"""
_VALUE = """
const number = Number(value.toPrecision(5)).toLocaleString("en", {maximumSignificantDigits: 5})
return mesh.tags[1][value] ?? number
"""
_IS_KNOWN = "export default (args, tool, {value}) => Number.isFinite(value)"
_POSITION = """
const [left, bottom, right, top] = mesh.tags[0], size = Math.sqrt(mesh.data.x.length)
const u = (special_vars.x - left) / (right - left) * (size - 1)
const v = (special_vars.y - bottom) / (top - bottom) * (size - 1)
const [i, j] = [u, v].map((t) => Math.min(Math.max(Math.floor(t), 0), size - 2))
const [x, y] = [mesh.data.x, mesh.data.y].map((values) => {
  const along = (row) => values[row * size + i] * (1 - u + i) + values[row * size + i + 1] * (u - i)
  return along(j) * (1 - v + j) + along(j + 1) * (v - j)
})
if (!located) return `${Number(x.toPrecision(6))}, ${Number(y.toPrecision(6))}`
const degrees = (angle, signs) => `${Math.abs(angle).toFixed(2)}° ${signs[+(angle < 0)]}`
return `${degrees(y, "NS")}, ${degrees((x + 540) % 360 - 180, "EW")}`
"""


def furnish(picture: Picture, plot: Any, _: Any) -> None:
    """Give a map its tools, title, legends and credit."""
    scene, theme, figure = picture.scene, picture.theme, plot.state
    if "map_title" not in plot.handles:
        side = "right" if scene.cover else "left"  # a cover would hide it
        plot.handles["map_title"] = _label(side, "top", _gap(theme), 16 * theme.size, "bold")
        plot.handles["map_credit"] = _label("right", "bottom", 0, 10, "normal")
        plot.handles["map_scale"] = _scale_bar(theme)
        for name in ("map_title", "map_credit", "map_scale"):
            figure.add_layout(plot.handles[name])
        wheel, pan = models.WheelZoomTool(zoom_on_axis=False), models.PanTool()
        box = models.BoxZoomTool(match_aspect=True)
        figure.add_tools(pan, wheel, box, models.ResetTool())
        figure.toolbar.update(logo=None, active_scroll=wheel, active_drag=pan, autohide=True)
        figure.toolbar.stylesheets = [_TOOLBAR]
        style.chart_style(plot, None)
    figure.update(toolbar_location="above", toolbar_inner=True, lod_threshold=None)
    figure.update(min_border=0, min_border_top=0, border_fill_color=theme.paper)
    figure.grid.visible = figure.title.visible = False
    small_print = " · ".join(filter(None, [picture.remark, credit(scene.tiles)]))
    title = wrapped(scene.title, 15 * theme.size, picture.view.width - 4 * _gap(theme), 2)
    for name, text in (("map_title", title), ("map_credit", small_print)):
        plot.handles[name].update(text=style.literal(text), visible=bool(text), **_card(theme))
    free = picture.view.width - _colour_bars(picture, plot)
    plot.handles["map_scale"].update(
        visible=bool(scene.frame.centre) and free > _SCALE_BAR * theme.size,
        margin=24 if small_print else _gap(theme),
        **_card(theme),
    )
    figure.background_fill_color = theme.sea if scene.frame.located else theme.land


def _colour_bars(picture: Picture, plot: Any) -> int:
    """Lay the colour bars along the foot of the map, and return the pixels that they take up."""
    theme, scales = picture.theme, picture.legends
    bars = plot.handles.setdefault("map_colour_bars", [])
    while len(bars) < len(scales):
        bars.append(_colour_bar(theme))
        plot.state.add_layout(bars[-1], "center")
    for bar in bars[len(scales) :]:
        bar.visible = False
    left = gap = _gap(theme)
    for bar, scale in zip(bars, scales, strict=False):
        around = gap + 2 * bar.padding
        room = max((picture.view.width - gap) / len(scales) - around, 40)
        title = shortened(scale.title, 13 * theme.size, room)
        least = max(180, 64 * len(scale.classes)) * theme.size
        width = round(min(max(least, text_width(title, 13 * theme.size)), room))
        bar.update(visible=True, location=(left, gap), width=width, **_card(theme))
        bar.major_label_overrides = dict(enumerate(scale.classes))
        bar.title = style.literal(title)
        bar.color_mapper.update(palette=scale.palette, low=scale.low, high=scale.high)
        left += width + around
    return left


def _colour_bar(theme: style.Theme) -> ColorBar:
    return ColorBar(
        color_mapper=models.LinearColorMapper(palette=style.VALUES, low=0, high=1),
        ticker=models.BasicTicker(desired_num_ticks=4),
        formatter=style.ticks(),
        orientation="horizontal",
        height=round(10 * theme.size),
        margin=0,
        padding=round(8 * theme.size),
        title_standoff=3,
        title_text_color=theme.ink,
        major_label_text_color=theme.ink,
        label_standoff=3,
        major_tick_line_color=None,
        major_label_text_font=style.FONT,
        major_label_text_font_size=f"{12 * theme.size}px",
        title_text_font=style.FONT,
        title_text_font_size=f"{13 * theme.size}px",
        title_text_font_style="bold",
    )


def _gap(theme: style.Theme) -> int:
    """Return the pixels between a legend and its neighbours, or the edge of the map."""
    return 10 if theme.size >= 1 else 4


def value_hover(picture: Picture, field: Field | None, column: str, plot: Any, _: Any) -> None:
    """Show the value under the pointer, and where that is. Bokeh shows labels as plain text."""
    if "map_hover" not in plot.handles:
        plot.handles["map_mesh"] = mesh = models.ColumnDataSource()
        arguments = {"mesh": mesh, "located": picture.scene.frame.located}
        plot.handles["map_hover"] = _hover(
            plot,
            attachment="right" if column == "image" else "left",
            filters={f"@{column}": models.CustomJS(code=_IS_KNOWN)},
            formatters={
                f"@{column}": models.CustomJSHover(args=arguments, code=_VALUE),
                "$x": models.CustomJSHover(args=arguments, code=_POSITION),
            },
        )
    x, y = picture.positions.reshape(2, -1)
    tags = [list(picture.view.bounds), list(field.scale.classes if field else ())]
    plot.handles["map_mesh"].update(data={"x": x, "y": y}, tags=tags)
    label = field.label if field else ""
    plot.handles["map_hover"].tooltips = [(label, f"@{column}{{custom}}"), ("At", "$x{custom}")]


def knot_hover(plot: Any, knots: Any) -> None:
    """Show a knot's variable and level under the pointer. HoloViews sends only what it draws."""
    columns = {name: knots.dimension_values(name) for name in ("variable", "level")}
    plot.handles["source"].data.update(columns)
    if "map_hover" not in plot.handles:
        tooltips = [("Knot of", "@variable"), ("Level", "@level")]
        plot.handles["map_hover"] = _hover(plot, tooltips=tooltips)


def _hover(plot: Any, **options: Any) -> models.HoverTool:
    renderers = [plot.handles["glyph_renderer"]]
    tool = models.HoverTool(renderers=renderers, visible=False, limit=1, **options)
    plot.state.add_tools(tool)
    return tool


def _card(theme: style.Theme) -> dict[str, Any]:
    return {"background_fill_color": theme.paper, "background_fill_alpha": 0.92}


def _label(side: str, end: str, gap: int, size: float, weight: Any) -> Label:
    placement: dict[str, Any] = {"anchor": f"{end}_{side}", "padding": (2 + gap, 2 + gap // 2)}
    return Label(
        x=models.Node(target="frame", symbol=side, offset=gap if side == "left" else -gap),
        y=models.Node(target="frame", symbol=end, offset=gap if end == "top" else -gap),
        **placement,
        text_font=style.FONT,
        text_font_size=f"{size}px",
        text_font_style=weight,
    )


def _scale_bar(theme: style.Theme) -> ScaleBar:
    return ScaleBar(
        unit="m",
        dimensional=MetricLength(
            include=["m", "km"], ticks=[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000]
        ),
        location="bottom_right",
        bar_length=round(80 * theme.size),
        padding=8,
        bar_line_width=2,
        bar_line_color=theme.ink,
        border_line_color=None,
        label_text_font=style.FONT,
        label_text_font_size=f"{12 * theme.size}px",
    )
