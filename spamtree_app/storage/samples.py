"""The samples that ship with the dashboard, each as a project that is ready to fit."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.storage.folders import SAMPLE_DATA, fresh, simulations_folder
from spamtree_engine import Source


@dataclass(frozen=True)
class Sample:
    title: str
    about: str
    outcomes: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    transforms: dict[str, str] = field(default_factory=dict)
    credit: str = ""
    titles: dict[str, str] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)

    def project(self) -> st.Project:
        return st.Project(
            outcomes=[Source.parse(SAMPLE_DATA / source) for source in self.outcomes],
            covariates=[Source.parse(SAMPLE_DATA / source) for source in self.covariates],
            model=st.Model.from_dict({"transforms": self.transforms} | self.model),
        )


@dataclass(frozen=True)
class Simulated(Sample):
    """A sample that is drawn when it is opened, into a folder of its own."""

    simulator: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int = 0

    def project(self) -> st.Project:
        folder = fresh(simulations_folder())
        return st.simulate(self.simulator, folder, self.settings, seed=self.seed)


SAMPLES: tuple[Sample, ...] = (
    Sample(
        "United States in summer",
        "June to August: rain at NOAA stations, MODIS land surface temperature, PRISM elevation.",
        ("us_summer/stations.csv::precip_mm::units=mm", "us_summer/modis_lst.nc"),
        ("us_summer/elevation.tif",),
        {"precip_mm": "log"},
        "NOAA GHCN, NASA MODIS, PRISM Climate Group",
        {
            "precip_mm": "Summer precipitation (mm)",
            "lst_day": "Summer land surface temperature by day (°C)",
            "lst_night": "Summer land surface temperature at night (°C)",
        },
    ),
    Sample(
        "Colorado in spring",
        "March to May, 1960 to 1990: temperature and rain at NOAA stations, PRISM elevation.",
        (
            "colorado_spring/stations.csv::tmax_c,tmin_c,precip_mm"
            "::units=tmax_c=°C,tmin_c=°C,precip_mm=mm",
        ),
        ("colorado_spring/elevation.tif",),
        {"precip_mm": "log"},
        "NOAA cooperative network, PRISM Climate Group",
        {
            "tmax_c": "Spring maximum temperature (°C)",
            "tmin_c": "Spring minimum temperature (°C)",
            "precip_mm": "Spring precipitation (mm)",
        },
    ),
    Sample(
        "Colorado month by month",
        "1995 to 1997: temperature at NOAA stations that come and go, and PRISM elevation.",
        ("colorado_monthly/stations.csv::tmax_c,tmin_c::units=°C::over=date",),
        ("colorado_spring/elevation.tif",),
        credit="NOAA cooperative network, PRISM Climate Group",
        titles={"tmax_c": "Mean daily maximum (°C)", "tmin_c": "Mean daily minimum (°C)"},
        model={"station_columns": {"elevation": "station_elevation"}},
    ),
    Sample(
        "A shower over Gothenburg",
        "15 minutes of 25 July 2015: rain at gauges and along microwave links, and by radar.",
        ("gothenburg_rain/links.csv::units=mm", "gothenburg_rain/gauges.csv::gauge::units=mm"),
        ("gothenburg_rain/radar.tif",),
        {"radar": "sqrt"},
        credit="OpenMRG (SMHI), CC BY-SA 4.0",
        titles={"link": "Rain as links measure it (mm)", "gauge": "Rain as gauges measure it (mm)"},
        model={"likelihoods": {"link": "semicontinuous", "gauge": "semicontinuous"}},
    ),
    Sample(
        "Simulated: a bird survey",
        "Not real data. Counts of a bird that likes middle heights, with the hours spent on each.",
        ("simulated_birds/survey.csv::birds",),
        ("colorado_spring/elevation.tif",),
        model={
            "likelihoods": {"birds": "negative_binomial"},
            "exposures": {"birds": "hours"},
            "station_columns": {"elevation": "site_elevation"},
            "smooth": ["elevation"],
        },
    ),
    Simulated(
        "Simulated: the paper's design",
        "Not real data. Two variables from the paper's covariance, each seen at a fifth of a grid.",
        simulator="synthetic",
    ),
    Simulated(
        "Simulated: satellite and stations",
        "Not real data. Four cloudy rasters and sparse stations, like the paper's application.",
        simulator="climate",
        settings={"observations": 10_000},
    ),
)


def behind(project: st.Project) -> list[Sample]:
    """The real samples that a project's outcomes come from."""
    folders = {Path(source.path).parent.resolve() for source in project.outcomes}
    real = (sample for sample in SAMPLES if sample.credit)
    return [s for s in real if (SAMPLE_DATA / s.outcomes[0]).parent.resolve() in folders]
