"""The Fit step: see what a fit will cost, start it, watch it and stop it."""

import asyncio
from typing import Any

import panel_material_ui as pmui

from spamtree_app.plots.curves import trace_plot
from spamtree_app.publishing import tables
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state.status import explain
from spamtree_app.state.studio import Studio
from spamtree_app.state.wording import for_the_page
from spamtree_app.views.fit.cluster import cluster_choice
from spamtree_app.views.fit.fixed import FixedForm
from spamtree_app.views.fit.model import ModelForm
from spamtree_app.views.fit.suspects import SuspectsCard
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import form
from spamtree_app.views.shared.live_chart import LiveChart
from spamtree_app.views.shared.step import Step
from spamtree_engine import InputError
from spamtree_engine.frontend import check_memory

_HEADLINES = {"done": "Fitted", "interrupted": "Interrupted", "failed": "The fit failed"}
_QUEUED = "Another fit has the cores. This one starts by itself as soon as they are free."
_OTHER_DATA = "This run is of other data than those in hand. Press Fit to fit those."
_LINES = "Each line is one start of the optimiser or, later, one chain."
_POSTERIOR = "log_posterior"


class FitStep(Step):
    title = "Fit"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._plain, self._priors, self._expert = parts.column(), parts.column(), parts.column()
        self._fixed = FixedForm(studio, self.title)
        self.controls[:] = [
            self._plain,
            ModelForm(studio, self.title),
            self._fixed,
            parts.fold("Priors", self._priors),
            parts.fold("Expert settings", self._expert),
            parts.fold("Cluster", parts.column(*cluster_choice(studio))),
        ]
        self._fit = parts.button("Fit", self._start, icon="play_arrow", variant="contained")
        self._stop = pmui.Button(
            label="Stop",
            icon="stop",
            color="error",
            variant="outlined",
            on_click=self._halt,
            **parts.WIDE,
        )
        self._resume = parts.button(
            "Resume", self._carry_on, icon="play_arrow", variant="contained"
        )
        self._next = self.go_to("Maps", "Next: the maps")
        self._cost, self._feedback = parts.markup(), Feedback(studio.status)
        self.actions[:] = [
            self._cost,
            self._feedback,
            self._fit,
            self._stop,
            self._resume,
            self._next,
        ]

        self._headline, self._figures = parts.markup(), parts.markup()
        self._table, self._notes = parts.markup(), parts.markup()
        self._bar = pmui.LinearProgress(value=0, sx={"height": 8, "borderRadius": 4}, **parts.WIDE)
        self._traced = pmui.Select(label="Trace of", size="small", width=340, margin=0, align="end")
        self._traced.param.watch(self._draw_traces, "value")
        self._charts = LiveChart(), LiveChart()
        self._traces = parts.column(
            parts.row(parts.hint(_LINES), self._traced),
            parts.row(*self._charts, kind="charts", height=270),
        )
        self._suspects = SuspectsCard(studio, self._start)
        self._sheet = parts.column(
            self._headline,
            self._suspects,
            self._bar,
            self._figures,
            self._notes,
            self._traces,
            self._table,
            kind="sheet",
            **parts.FULL,
        )
        self._waiting = parts.empty(
            "Ready to fit",
            "Press Fit. It runs in a process of its own, so you can go on using the page, or close "
            "it and come back later.",
        )
        self._reckon = parts.Latest(self._estimate)

        studio.param.watch(self._make_form, ["model", "inference"])
        studio.param.watch(self._show, "step")
        studio.param.watch(self._reckon.request, "step")
        studio.inputs.param.watch(self._reckon.request, ["sample", "own", "reassigned"])
        studio.results.param.watch(self._show, "report")
        self._make_form()
        self._show()

    def _make_form(self, *_: Any) -> None:
        inference, model = self.studio.inference, self.studio.model
        widgets = form(inference, inference.names())
        for settings in (inference, model):
            settings.param.watch(self._reckon.request, settings.names())
        self._reckon.request()
        method = widgets.pop("method")
        method.description = ""
        self._plain[:] = [method, parts.hint(inference.param.method.doc)]
        self._priors[:] = [
            parts.hint(
                "Standard deviations are multiples of each variable's own, and ranges are multiples"
                " of the width of the data, so the defaults hold in any unit."
            ),
            *form(model.priors, model.priors.names()).values(),
        ]
        self._expert[:] = list(widgets.values())

    async def _start(self, _: Any) -> None:
        if not self.studio.results.is_running:
            with self._feedback.working("Preparing the fit"):
                await self.studio.fit()

    async def _carry_on(self, _: Any) -> None:
        if (report := self.studio.results.report) and report.is_resumable:
            with self._feedback.working("Resuming"):
                await self.studio.results.resume(report.run.folder, self.studio.cluster)

    async def _halt(self, _: Any) -> None:
        with self._feedback.working("Stopping"):
            await self.studio.results.stop()

    async def _estimate(self) -> None:
        if self.is_open:
            self._feedback.error = ""  # the settings have changed since
            try:
                cost = await self.studio.cost(self.studio.design)
                check_memory(cost)
            except InputError as error:
                self._cost.object = parts.notice(explain(error), "warning")
            else:
                doubts = await asyncio.to_thread(self.studio.inputs.doubts)
                self._cost.object = parts.notice(doubts, "warning") + tables.cost(cost)
            self._fixed.offer.request()

    def _show(self, *_: Any) -> None:
        if not self.is_open:
            return
        report, running = self.studio.results.report, self.studio.results.is_running
        usable = report is not None and report.is_usable
        self._resume.visible = report is not None and report.is_resumable
        again = report is not None and not self.studio.shows_other_data
        self._fit.param.update(
            visible=not running,
            label="Fit again" if again else "Fit",
            variant="outlined" if again else "contained",
        )
        self._next.variant = "contained" if again and not self._resume.visible else "outlined"
        self._stop.visible, self._next.visible, self._cost.visible = running, usable, not running
        if report is not None:
            self._show_report(report)
        parts.set_if_changed(self.stage, self._waiting if report is None else self._sheet)

    def _show_report(self, report: RunReport) -> None:
        summary = report.summary
        stage = "Queued" if report.is_queued else report.progress.stage
        headline = _HEADLINES.get(summary["status"]) or stage[:1].upper() + stage[1:]
        self._headline.object = (
            parts.tag("h1", headline)
            + parts.tag("p", report.title, "hint")
            + parts.notice(_OTHER_DATA * self.studio.shows_other_data, "warning apart")
            + parts.notice(_QUEUED * report.is_queued, "warning apart")
            + parts.notice(for_the_page(summary["error"] or ""), "error apart")
            + parts.notice(report.caveat, "warning apart")
            + parts.warnings(summary["notes"])
        )
        self._suspects.display(report)
        self._bar.param.update(
            value=round(100 * report.progress.fraction), visible=report.is_running
        )
        self._figures.object = tables.figures(report)
        self._notes.object = parts.notes(summary["notes"])
        self._table.object = (
            tables.leave_one_out(summary["leave_one_out"])
            + tables.dependence(summary["covariance"])
            + tables.parameters(summary["parameters"])
        )
        names = {tables.plain_name(str(n)): n for n in report.trace if n != _POSTERIOR}
        if names and names != self._traced.options:
            self._traced.param.update(options=names, value=next(iter(names.values())))
        self._draw_traces()

    def _draw_traces(self, *_: Any) -> None:
        report = self.studio.results.report
        self._traces.visible = report is not None and report.trace.sizes.get("step", 0) > 1
        if report is None or not self._traces.visible or self._traced.value not in report.trace:
            return
        name = self._traced.value
        plots = [
            trace_plot(report.trace, _POSTERIOR, "Log posterior (higher is better)"),
            trace_plot(report.trace, name, tables.plain_name(name)),
        ]
        for chart, plot in zip(self._charts, plots, strict=True):
            chart.display(plot)
