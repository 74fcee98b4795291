import asyncio
import time
from dataclasses import replace

import pytest

import spamtree_engine as st
from spamtree_app.plots.suspects import suspect_scenes
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state import run_list
from spamtree_app.state.status import Message, Status
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import resolve
from spamtree_app.storage.samples import SAMPLES
from spamtree_engine.runs.process import queueing
from spamtree_engine.runs.simulated import read_truth


def on_sample():
    studio = Studio()
    asyncio.run(studio.start(None))
    return studio


@pytest.mark.parametrize("sample", SAMPLES[:2], ids=lambda sample: sample.title)
def test_a_sample_is_ready_to_fit(sample):
    studio = Studio()
    asyncio.run(studio.data.open_sample(sample))
    assert studio.inputs.names("covariate") == ["elevation"]
    assert studio.project().model.transforms == {"precip_mm": "log"}
    assert len(asyncio.run(studio.tree()).dataset.names) == 3


def test_a_simulated_sample_says_so_and_keeps_its_truth():
    studio = Studio()
    asyncio.run(studio.data.open_sample(SAMPLES[-1]))
    assert studio.inputs.sample.title.startswith("Simulated")
    truth = read_truth(studio.inputs.layers())
    assert [layer.name for layer in truth] == asyncio.run(studio.tree()).dataset.names
    assert read_truth(on_sample().inputs.layers()) == []


def test_suspects_are_ringed_and_left_out(stations, tmp_path):
    stations.write_text(stations.read_text() + "15.2,45.1,196\n")
    studio = Studio()
    asyncio.run(studio.data.open_files([stations]))
    (run := st.Run.create(studio.project(), tmp_path / "run")).execute()
    report = RunReport.of(run)
    assert "196 on line 42 of stations.csv" in report.warnings[0]

    [scene] = suspect_scenes(run.outcomes, run.suspects)
    assert scene.marks.dots[0][0].tolist() == [scene.points.iloc[-1, :2].tolist()]
    studio.leave_out(report)
    assert studio.project().model.leave_out == {"rain": [[15.2, 45.1, 196]]}
    assert asyncio.run(studio.dataset()).counts.tolist() == [40]
    assert list(studio.choices.following({"rain": "snow"}, []).model.leave_out) == ["snow"]


def test_own_files_replace_the_sample_and_outlast_another(stations):
    studio = on_sample()
    asyncio.run(studio.data.open_files([stations]))
    assert [layer.name for layer in studio.inputs.layers()] == ["rain"]
    studio.inputs.take_logs("rain", True)

    asyncio.run(studio.data.open_sample(SAMPLES[1]))
    assert "rain" not in studio.inputs.names("outcome")
    asyncio.run(studio.data.open_own())
    assert studio.project().model.transforms == {"rain": "log"}


def test_a_bad_file_is_explained_and_leaves_the_sample(data):
    (data / "notes.csv").write_text("a,b\n1,2\n")
    studio = on_sample()
    asyncio.run(studio.data.open_files([data / "notes.csv"]))
    assert "notes.csv" in studio.inputs.files[0].error
    assert "precip_mm" in studio.inputs.names("outcome")


def test_opening_a_file_twice_keeps_one_copy_and_its_role(studio, raster):
    studio.inputs.assign(studio.inputs.files[0], "heat", "covariate")
    asyncio.run(studio.data.open_files([raster]))
    assert len(studio.inputs.files) == 2
    assert studio.inputs.names("covariate") == ["heat"]


def test_the_project_drops_the_settings_of_unused_layers(studio):
    studio.design.pull = {"rain": 5, "heat": 2}
    studio.inputs.take_logs("rain", True)
    studio.inputs.assign(studio.inputs.files[1], "rain", "unused")
    project = studio.project()
    assert (project.tree.pull, project.model.transforms) == ({"heat": 2}, {})

    studio.inputs.assign(studio.inputs.files[0], "heat", "covariate")
    with pytest.raises(st.InputError, match="No layer is an outcome"):
        asyncio.run(studio.fit())
    assert run_list.entries() == []


def test_a_project_file_brings_back_what_was_clicked(studio, data):
    studio.inputs.assign(studio.inputs.files[0], "heat", "covariate")
    studio.inputs.take_logs("rain", True)
    studio.design.knots, studio.inference.seed = 7, 3
    studio.project().save(data / "project.toml")
    other = Studio()
    asyncio.run(other.data.open_files([data / "project.toml"]))
    assert other.project() == studio.project()


def test_sessions_share_no_settings(stations):
    opening = resolve([str(stations)])
    first, second = Studio(), Studio()
    for studio in (first, second):
        asyncio.run(studio.start(opening))
    first.design.knots, first.model.priors.noise_sd = 5, 2
    first.inputs.take_logs("rain", True)
    assert (second.project().tree, second.project().model) == (st.TreeDesign(), st.Model())
    assert Studio().design == st.TreeDesign()


def test_pull_moves_a_variable_toward_the_root(studio):
    def at_root(pull):
        studio.design.pull = {"rain": pull}
        return asyncio.run(studio.tree()).knot_counts()[0, 1]

    assert at_root(0.01) < at_root(100)


def test_a_fit_waits_for_the_cores_and_can_be_stopped_and_resumed(studio, tmp_path, request):
    studio.inference.param.update(method="collapsed", draws=1_000_000)
    results = studio.results
    with queueing.turn(tmp_path, None, 3600, print):
        asyncio.run(studio.fit())
        run = results.report.run
        request.addfinalizer(run.stop)
        deadline = time.monotonic() + 60
        while not results.report.is_queued and time.monotonic() < deadline:
            assert run.wait(0.2) == "running"
            asyncio.run(results.poll())
        assert run_list.entries()[0].about.endswith("queued")
        with pytest.raises(st.InputError, match="still being fitted"):
            run_list.delete(run.folder)
        asyncio.run(results.stop())
        assert run.wait(60) == "interrupted"
        asyncio.run(results.poll())
        assert results.report.is_resumable
        with pytest.raises(st.InputError, match="read-only"):
            asyncio.run(Studio(read_only=True).results.resume(run.folder))
        asyncio.run(results.resume(run.folder))
        assert results.is_running
        run.stop()


def test_a_fit_is_followed_listed_and_reopened(studio):
    studio.inputs.assign(studio.inputs.files[0], "heat", "covariate")
    asyncio.run(studio.fit())
    run = studio.results.report.run
    assert run.wait(200) == "done"
    asyncio.run(studio.results.poll())
    report = studio.results.report
    assert report.is_usable
    assert asyncio.run(studio.results.run_maps(run)).prediction.maps["rain_mean"].shape == (12, 16)

    unsettled = replace(report, summary=report.summary | {"converged": False})
    assert "not converged" in unsettled.caveat
    assert replace(report, summary=report.summary | {"converged": None}).caveat == ""

    [listed] = run_list.entries()
    assert listed.title == "rain"
    other = Studio()
    asyncio.run(other.start(resolve([str(listed.folder)])))
    assert other.results.report.summary["parameters"] == report.summary["parameters"]
    assert other.inputs.names("covariate") == ["heat"]
    assert (studio.shows_other_data, other.shows_other_data) == (False, False)
    other.inputs.assign(other.inputs.files[1], "heat", "unused")
    assert other.shows_other_data


def test_an_unexpected_error_is_reported_and_ends_its_task(caplog):
    status = Status()
    message = Message(status)
    with message.working("Dividing"):
        assert status.tasks == ["Dividing"]
        raise ZeroDivisionError("by nothing")
    assert status.tasks == []
    assert "by nothing" in message.error
    assert "Traceback" in caplog.text


def test_a_message_lasts_until_its_control_works_or_the_user_moves_on(studio):
    own, other = Message(studio.status), Message(studio.status)
    own.error = other.error = "Wrong."
    with own.reporting():
        pass
    assert (own.error, other.error) == ("", "Wrong.")
    studio.step = "Fit"
    assert other.error == ""
