"""What becomes of each piece of work when the thing that it belongs to changes."""

import asyncio
import shutil

import pandas as pd
import pytest

import spamtree_engine as st
from spamtree_app.state.files import File
from spamtree_app.state.studio import Studio
from spamtree_app.storage.samples import SAMPLES
from spamtree_app.storage.uploads import Upload

CROP = [15.0, 44.9, 15.2, 45.2]


def upload(studio, **contents):
    """Each keyword is a file's name, with "_" for its point."""
    sent = Upload()
    for name, content in contents.items():
        sent.append(".".join(name.rsplit("_", 1)), content)
    asyncio.run(studio.data.open_files(sent.files()))


def answer(studio, index, **settings):
    file = studio.inputs.own[index]
    studio.data.settle(file, File.read(file.source.replace(**settings)))


def counts(studio):
    return [layer.count for layer in studio.inputs.layers()]


def first_rows(path, count):
    return b"\n".join(path.read_bytes().splitlines()[: count + 1])


def test_a_file_that_is_uploaded_again_keeps_its_answers(stations):
    studio, inside = Studio(), pd.read_csv(stations).lon < CROP[2]
    upload(studio, s_csv=stations.read_bytes())
    answer(studio, 0, crop=CROP, rename="wet")
    studio.inputs.take_logs("wet", True)
    upload(studio, s_csv=stations.read_bytes())
    assert (counts(studio), studio.inputs.transforms()) == ([inside.sum()], {"wet": "log"})
    assert studio.data.undo is None

    upload(studio, s_csv=first_rows(stations, 20))
    assert counts(studio) == [inside[:20].sum()]
    assert "s.csv has replaced a different file" in studio.data.undo.words
    assert "Crop: 15, 44.9, 15.2, 45.2" in studio.data.undo.words
    asyncio.run(studio.data.go_back(keep_both=True))
    assert counts(studio) == [inside.sum(), 20]


def test_a_version_that_cannot_be_read_displaces_nothing_until_it_can(stations):
    studio = Studio()
    upload(studio, s_csv=stations.read_bytes())
    upload(studio, s_csv=b"nothing")
    upload(studio, s_csv=first_rows(stations, 10).replace(b"lon,lat", b"a,b"))
    assert (counts(studio), len(studio.inputs.own)) == ([40], 2)
    answer(studio, 1, coordinates=["a", "b"])
    assert counts(studio) == [10]
    asyncio.run(studio.data.go_back())
    assert counts(studio) == [40]


def test_a_table_of_stations_that_is_uploaded_again_serves_the_table_that_it_places():
    studio, places = Studio(), b"station,lon,lat\na,8,50\nb,9,51\n"
    upload(studio, rain_csv=b"station,rain\na,1\nb,2\nc,3\n", sites_csv=places)
    answer(studio, 0, stations=studio.inputs.own[1].source.path)
    upload(studio, sites_csv=places + b"c,9,50\n")
    assert (counts(studio), len(studio.inputs.own)) == ([3], 1)


def test_settings_follow_a_layer_to_its_new_name(studio):
    studio.inputs.assign(studio.inputs.own[0], "heat", "covariate")
    studio.inputs.take_logs("rain", True)
    studio.model.param.update(varying=["heat"], covariates={"rain": ["heat"]})
    studio.design.param.update(pull={"rain": 3}, top=["rain"])
    answer(studio, 0, rename="warmth")
    answer(studio, 1, rename="wet")
    project = studio.project()
    assert studio.inputs.names("covariate") == ["warmth"]
    assert project.tree == st.TreeDesign(pull={"wet": 3}, top=["wet"])
    assert project.model == st.Model(
        transforms={"wet": "log"}, varying=["warmth"], covariates={"wet": ["warmth"]}
    )


def test_pins_go_with_their_observations(studio, stations):
    table = pd.read_csv(stations).sort_values("lon")
    west, east = table[["lon", "lat"]].to_numpy()[[0, -1]].tolist()
    studio.design.pinned = {"rain": [west, east]}
    studio.kept = {"A": studio.design.replace()}
    answer(studio, 1, crop=CROP)
    assert studio.design.pinned == studio.kept["A"].pinned == {"rain": [west]}


def test_each_data_set_keeps_its_own_roles_and_settings(studio):
    studio.design.knots = 9
    asyncio.run(studio.data.open_sample(SAMPLES[0]))
    studio.design.pinned = {"precip_mm": [[-80.0, 35.0]]}
    studio.kept = {"A": studio.design.replace()}
    studio.inputs.assign(studio.inputs.files[1], "lst_day", "unused")
    left = studio.project()
    asyncio.run(studio.data.open_sample(SAMPLES[1]))
    assert (studio.design, studio.kept) == (st.TreeDesign(), {})
    asyncio.run(studio.data.open_own())
    assert studio.design == st.TreeDesign(knots=9)
    asyncio.run(studio.data.open_sample(SAMPLES[0]))
    assert (studio.project(), list(studio.kept)) == (left, ["A"])


@pytest.mark.parametrize("folder", ["/home/far/away/", "C:\\\\Users\\\\far\\\\"])
def test_a_project_from_elsewhere_finds_its_data_by_name_and_can_be_undone(
    studio, data, stations, raster, folder
):
    studio.inputs.assign(studio.inputs.own[0], "heat", "unused")
    studio.design.knots = 7
    text = studio.project().to_toml().replace(f"{data}/", folder).encode()
    other = Studio()
    with pytest.raises(st.InputError, match=r"needs stations\.csv.*together with its data"):
        upload(other, project_toml=text)
    upload(other, mine_csv=first_rows(stations, 5))
    other.design.knots = 2
    upload(
        other, project_toml=text, stations_csv=stations.read_bytes(), heat_tif=raster.read_bytes()
    )
    assert (other.inputs.names("unused"), counts(other)) == (["heat"], [40, 192])
    assert other.design.knots == 7
    for expected in (([5], 2), ([40, 192], 7)):  # undoing is undone in its turn
        asyncio.run(other.data.go_back())
        assert (counts(other), other.design.knots) == expected


@pytest.mark.parametrize("role", ["outcome", "covariate"])
def test_a_raster_and_points_of_one_name_are_asked_about(data, stations, raster, role):
    studio = Studio()
    asyncio.run(studio.data.open_files([stations, shutil.copy(raster, data / "rain.tif")]))
    studio.inputs.assign(studio.inputs.own[1], "rain", role)
    [join] = studio.inputs.joins()
    assert "Several files have 'rain'" in studio.inputs.doubts()
    assert asyncio.run(studio.dataset()).names == ["rain"]
    studio.inputs.confirm(join)
    assert (studio.inputs.doubts(), len(studio.inputs.layers(role))) == ("", 2)
    asyncio.run(studio.data.keep_apart(join))
    assert (studio.inputs.joins(), studio.inputs.names(role)) == ([], ["rain", "rain_rain"])
