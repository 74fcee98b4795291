"""A run as one page of HTML, which needs no network, no script and no other file."""

import io
from base64 import b64encode
from collections.abc import Callable

import jinja2
import tomli_w

import spamtree_engine as st
from spamtree_app.plots.run_maps import OnProgress, RunMaps
from spamtree_app.publishing import methods, recipe, tables
from spamtree_app.publishing.contents import Contents, Map
from spamtree_app.storage.folders import ASSETS

_DPI = 160


def report(
    run: st.Run,
    run_maps: RunMaps | None = None,
    on_progress: OnProgress | None = None,
    on_warning: Callable[[str], object] | None = None,
) -> str:
    """Return the report of a run. Files are named without their folders.

    run_maps: maps of the run that are at hand, to spare predicting them again.
    on_warning: is told of anything in the figures that did not come out as it should.
    """
    html = page(contents := Contents(run, run_maps, on_progress))
    if on_warning:
        for warning in dict.fromkeys(contents.warnings):
            on_warning(warning)
    return html


def page(contents: Contents) -> str:
    run, state, validation = contents.run, contents.state, contents.run.validation

    def image(own: Map) -> str:
        contents.save(own, file := io.BytesIO(), _DPI)
        return _embedded(file.getvalue(), "png")

    template = jinja2.Template(
        (ASSETS / "report.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    layers = contents.tables["data"].assign(values=lambda x: x["values"].map("{:,}".format))
    return template.render(
        state=state,
        figures=tables.figures(state),
        layers=tables.table(map(str.capitalize, layers), layers.replace("", "–").to_numpy()),
        maps=[(own, own.run_maps and image(own)) for own in contents.maps],
        charts={
            name: (chart.caption, _embedded(chart.draw("svg"), "svg+xml"))
            for name, chart in contents.charts.items()
        },
        dependence=tables.dependence(state.summary["covariance"]),
        leave_one_out=tables.leave_one_out(contents.tables["leave_one_out"].to_dict("records")),
        validation=validation
        and {
            "description": " ".join([validation.description, *validation.notes]),
            "scores": tables.scores(validation.scores(), validation.units),
            "glossary": dict(tables.SCORES.values()),
        },
        parameters=tables.parameters(state.summary["parameters"]),
        methods=methods.blocks(run),
        settings=tomli_w.dumps({k: v for k, v in run.project.to_dict().items() if type(v) is dict}),
        shell=recipe.SHELL,
        version=st.__version__,
    )


def _embedded(image: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{b64encode(image).decode()}"
