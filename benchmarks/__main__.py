"""Print speed, memory and accuracy beside their targets. docs/performance.md gives the method."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    bad_values,
    borrowing,
    correlations,
    dashboard,
    dates,
    estimates,
    extrapolation,
    kernels,
    likelihoods,
    network,
    real_data,
    release,
    scale,
    sessions,
    smoothness,
    startup,
    surveys,
    unrelated,
)
from benchmarks.processes import spamtree
from benchmarks.table import HEADER

ON_REAL_DATA = [kernels.likelihood, real_data.heaton, real_data.croatia, real_data.jura]
ON_REAL_DATA += [surveys.pcod, surveys.yelloweye, surveys.croatia_coarse]
ON_REAL_DATA += [dates.croatia_daily, dates.catalonia, dates.croatia_stack]
ON_REAL_DATA += [release.one_day]
SIMULATED = [
    release.repeated_sites,
    release.a_million,
    unrelated.unrelated,
    borrowing.borrowing,
    correlations.correlations,
    smoothness.smoothness,
    bad_values.bad_values,
    extrapolation.extrapolation,
    network.new_stations,
    likelihoods.stations,
    likelihoods.cloud_edges,
    likelihoods.gauges,
    likelihoods.presences,
    kernels.growth,
    dates.more_dates,
    scale.million,
    startup.first_fit,
    estimates.estimates,
]
IN_A_BROWSER = [dashboard.dashboard, sessions.sessions, release.first_map]
ON_REQUEST = [scale.million_collapsed, release.ten_million]


def main() -> None:
    parts = {
        part.__name__: part for part in (*ON_REAL_DATA, *SIMULATED, *IN_A_BROWSER, *ON_REQUEST)
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(parts)}; by default not the last 2"
    )
    parser.add_argument("--data", type=Path, help="the folder of the real data sets")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    chosen = [parts[name] for name in options.parts] or [*ON_REAL_DATA, *SIMULATED, *IN_A_BROWSER]
    if options.data is None and any(part in ON_REAL_DATA for part in chosen):
        print("Without --data, the parts on real data are left out.", file=sys.stderr)
        chosen = [part for part in chosen if part not in ON_REAL_DATA]

    with tempfile.TemporaryDirectory() as temporary:
        _compile(Path(temporary))
        print(HEADER)
        for part in chosen:
            scratch = Path(options.keep or temporary).absolute() / part.__name__
            scratch.mkdir(parents=True)
            for row in part(Path(options.data or "").absolute(), scratch):
                print(row, flush=True)


def _compile(scratch: Path) -> None:
    spamtree("simulate", "climate", "--set", "observations=1000", "--out", scratch / "data")
    spamtree("fit", scratch / "data/project.toml", "--out", scratch / "run")
    spamtree("export", scratch / "run", "--out", scratch / "maps.tif")


if __name__ == "__main__":
    main()
