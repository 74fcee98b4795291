"""HoloViews hooks that give a map its title, colour bars, scale bar, hover and tools.

A hook runs at every redraw, so each makes its Bokeh models once and then only updates them.
"""

from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.models.annotations import ColorBar, Label, ScaleBar

from spamtree_app.plots import style
from spamtree_app.plots.picture import Picture
from spamtree_app.plots.scene import Field, Scale, Scene

Hook = Callable[[Any, Any], None]

_CARD: dict[str, Any] = {"background_fill_color": "white", "background_fill_alpha": 0.92}
_LETTERING: dict[str, Any] = {
    "title_text_font": style.FONT,
    "title_text_font_size": "13px",
    "title_text_font_style": "bold",
    "title_text_color": style.INK,
}

_TOOLBAR = ":host(.bk-inner) { background: none !important; opacity: 1 !important; }"
_NUMBER = "return Number(value.toPrecision(5)).toLocaleString('en', {maximumSignificantDigits: 5})"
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


def furnish(scene: Scene, plot: Any, _: Any) -> None:
    """The map's own tools, title and scale bar."""
    figure = plot.state
    if "map_title" not in plot.handles:
        plot.handles["map_title"] = _title()
        figure.add_layout(plot.handles["map_title"])
        wheel, pan = models.WheelZoomTool(zoom_on_axis=False), models.PanTool()
        box = models.BoxZoomTool(match_aspect=True)
        figure.add_tools(pan, wheel, box, models.ResetTool(), models.SaveTool(filename="map"))
        figure.toolbar.update(logo=None, active_scroll=wheel, active_drag=pan, autohide=True)
        figure.toolbar.stylesheets = [_TOOLBAR]
        if scene.frame.centre:
            figure.add_layout(_scale_bar())
    style.chart_style(plot, None)
    figure.update(toolbar_location="above", toolbar_inner=True, lod_threshold=None)
    figure.update(min_border=0, min_border_top=0)
    figure.grid.visible = figure.title.visible = False
    plot.handles["map_title"].update(text=style.literal(scene.title), visible=bool(scene.title))


def colour_bar(scale: Scale | None, slot: int, plot: Any, _: Any) -> None:
    """Bars stand side by side from the bottom left corner; `slot` counts from there."""
    if "map_colour_bar" not in plot.handles:
        plot.handles["map_colour_bar"] = ColorBar(
            color_mapper=models.LinearColorMapper(palette=style.VALUES, low=0, high=1),
            ticker=models.BasicTicker(desired_num_ticks=4),
            formatter=style.ticks(),
            orientation="horizontal",
            width=190,
            height=10,
            margin=0,
            padding=9,
            title_standoff=4,
            label_standoff=4,
            major_tick_line_color=None,
            major_label_text_font=style.FONT,
            major_label_text_font_size="12px",
            major_label_text_color=style.INK,
            **_CARD,
            **_LETTERING,
        )
        plot.state.add_layout(plot.handles["map_colour_bar"], "center")
    bar = plot.handles["map_colour_bar"]
    bar.update(visible=scale is not None, location=(10 + 225 * slot, 10))
    if scale is not None:
        bar.title = style.literal(scale.title)
        bar.color_mapper.update(palette=scale.palette, low=scale.low, high=scale.high)


def value_hover(picture: Picture, field: Field | None, column: str, plot: Any, _: Any) -> None:
    """The value under the pointer, and where that is. Bokeh shows the labels as plain text."""
    if "map_hover" not in plot.handles:
        plot.handles["map_mesh"] = mesh = models.ColumnDataSource()
        arguments = {"mesh": mesh, "located": picture.scene.frame.located}
        plot.handles["map_hover"] = _hover(
            plot,
            attachment="right" if column == "image" else "left",
            filters={f"@{column}": models.CustomJS(code=_IS_KNOWN)},
            formatters={
                f"@{column}": models.CustomJSHover(code=_NUMBER),
                "$x": models.CustomJSHover(args=arguments, code=_POSITION),
            },
        )
    x, y = picture.positions.reshape(2, -1)
    plot.handles["map_mesh"].update(data={"x": x, "y": y}, tags=[list(picture.view.bounds)])
    label = field.label if field else ""
    plot.handles["map_hover"].tooltips = [(label, f"@{column}{{custom}}"), ("At", "$x{custom}")]


def knot_hover(plot: Any, _: Any) -> None:
    if "map_hover" not in plot.handles:
        tooltips = [("Knot of", "@variable"), ("Level", "@level")]
        plot.handles["map_hover"] = _hover(plot, tooltips=tooltips)


def _hover(plot: Any, **options: Any) -> models.HoverTool:
    renderers = [plot.handles["glyph_renderer"]]
    tool = models.HoverTool(renderers=renderers, visible=False, limit=1, **options)
    plot.state.add_tools(tool)
    return tool


def _title() -> Label:
    placement: dict[str, Any] = {"anchor": "top_left", "padding": (12, 7)}
    return Label(
        x=models.Node(target="frame", symbol="left", offset=10),
        y=models.Node(target="frame", symbol="top", offset=10),
        **placement,
        text_font=style.FONT,
        text_font_size="16px",
        text_font_style="bold",
        text_color=style.INK,
        **_CARD,
    )


def _scale_bar() -> ScaleBar:
    return ScaleBar(
        unit="m",
        location="bottom_right",
        bar_length=90,
        margin=10,
        padding=8,
        bar_line_color=style.INK,
        bar_line_width=2,
        border_line_color=None,
        label_text_font=style.FONT,
        label_text_font_size="12px",
        label_text_color=style.INK,
        **_CARD,
    )
