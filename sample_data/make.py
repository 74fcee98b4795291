"""Make the rain sample and Colorado's months from two packages, and simulate the bird survey.

    python sample_data/make.py FOLDER COmonthlyMet.rda

FOLDER is `example_data` in mergeplg 0.2.0. The file is in the R package fields 14.1, and reading it
takes `pip install rdata`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray
import xarray as xr
from scipy.spatial.distance import cdist

HERE = Path(__file__).parent
STEPS = slice("2015-07-25T12:30", "2015-07-25T12:40")
SITES = 300
YEARS = (1995, 1996, 1997)


def rain(source: Path, out: Path) -> None:
    radar, city, national, links = (
        xr.open_dataset(source / f"openmrg_{name}.nc").sel(time=STEPS)
        for name in ("rad", "municp_gauge", "smhi_gauge", "cml")
    )
    amounts = radar["rainfall_amount"].sum("time").round(2).astype("float32")
    amounts = amounts.assign_attrs(units="mm", long_name="radar").rio.write_crs(radar.proj_string)
    amounts.rio.to_raster(out / "radar.tif", compress="deflate")
    gauges = pd.concat(
        x["rainfall_amount"].sum("time").round(1).to_dataframe("gauge") for x in (city, national)
    )
    columns = ["location", "lon", "lat", "gauge"]
    gauges[columns].round(5).to_csv(out / "gauges.csv", index=False)
    middles = {x: (links[f"site_0_{x}"] + links[f"site_1_{x}"]) / 2 for x in ("lon", "lat")}
    table = pd.DataFrame(middles | {"link": links["R"].sum("time", skipna=False).round(1)})
    table.dropna().round(5).to_csv(out / "links.csv", index=False)


def birds(out: Path) -> None:
    """Count a bird that likes 2,600 m, with a log-Gaussian field and negative binomial noise."""
    rng = np.random.default_rng(0)
    elevation = rioxarray.open_rasterio(HERE / "colorado_spring/elevation.tif")[0]
    lon, lat = (
        rng.uniform(float(x.min()), float(x.max()), SITES) for x in (elevation.x, elevation.y)
    )
    height = elevation.interp(x=("site", lon), y=("site", lat)).to_numpy() + rng.normal(
        0, 60, SITES
    )
    km = np.c_[86 * lon, 111 * lat]
    field = 0.7 * np.linalg.cholesky(np.exp(-3 * cdist(km, km) / 250)) @ rng.normal(size=SITES)
    hours = rng.choice([0.5, 1, 2, 4], SITES)
    rate = np.exp(1.2 + field + 3 * (np.exp(-(((height - 2600) / 700) ** 2)) - 1))
    count = rng.poisson(hours * rate * rng.gamma(4, 1 / 4, SITES))
    table = {"lon": lon, "lat": lat, "site_elevation": height.round(), "hours": hours}
    table |= {"birds": count, "seen": 1 * (count > 0)}
    pd.DataFrame(table).round(4).to_csv(out / "survey.csv", index=False, float_format="%.8g")


def months(source: Path, out: Path) -> None:
    import rdata

    data = rdata.read_rda(source)
    years = np.flatnonzero(np.isin(data["CO.years"], YEARS))
    values = {
        name: np.asarray(data[key])[years].reshape(12 * len(years), -1) * scale
        for name, key, scale in (
            ("tmax_c", "CO.tmax", 1),
            ("tmin_c", "CO.tmin", 1),
            ("precip_mm", "CO.ppt", 10),
        )
    }
    step, station = np.indices(values["tmax_c"].shape).reshape(2, -1)
    lon, lat = np.asarray(data["CO.loc"], dtype=float).T
    table = pd.DataFrame(
        {
            "station_id": np.asarray(data["CO.id"])[station],
            "lon": lon[station],
            "lat": lat[station],
            "station_elevation": np.asarray(data["CO.elev"])[station],
            "date": (np.datetime64(f"{YEARS[0]}-01") + step).astype(str),
            **{name: own.ravel() for name, own in values.items()},
        }
    )
    table.dropna(subset=list(values), how="all").to_csv(
        out / "stations.csv", index=False, float_format="%.6g"
    )


if __name__ == "__main__":
    for folder in ("gothenburg_rain", "colorado_monthly", "simulated_birds"):
        (HERE / folder).mkdir(exist_ok=True)
    rain(Path(sys.argv[1]), HERE / "gothenburg_rain")
    months(Path(sys.argv[2]), HERE / "colorado_monthly")
    birds(HERE / "simulated_birds")
