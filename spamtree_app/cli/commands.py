"""This module declares the commands, their options and their exit statuses.

Each command imports what it needs when it runs, so that `--help` is instant.
"""

import atexit
import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from spamtree_engine import InputError, __version__
from spamtree_engine.frontend import PredictionWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _repeated(flag: str, metavar: str, meaning: str) -> Any:
    return Option(flag, metavar=metavar, help=f"{meaning} May be repeated.")


RunFolder = Annotated[Path, Argument(metavar="RUN", help="A folder written by 'spamtree fit'.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON for scripts.")]
Crs = Annotated[
    str | None,
    Option("--crs", metavar="CRS", help="The system of files that state none, as in EPSG:32633."),
]
Select = Annotated[
    list[str] | None,
    _repeated(
        "--select", "AXIS=VALUE", "A step, time=2020-07-01 or time=#0, or a mean, time=A..B."
    ),
]
Over = Annotated[
    str | None,
    Option(metavar="AXIS", help="Model all steps of this axis together, as in --over date."),
]
Step = Annotated[
    str | None,
    Option(
        "--step", metavar="STEP", help="With --over, longer steps: hour, day, month, year or 8d."
    ),
]
Combine = Annotated[
    str | None, Option(metavar="HOW", help="sum for the total over the span, in place of its mean.")
]
Preset = Annotated[
    str | None,
    Option(
        "--preset",
        metavar="TREE",
        help="default, or the paper's full_depth, depth_one, low_rank or independent_partitions.",
    ),
]
ProjectSettings = Annotated[
    list[str] | None,
    _repeated("--set", "SECTION.KEY=VALUE", "Any project setting, such as tree.levels=6."),
]
Quantiles = Annotated[
    list[float] | None, _repeated("--quantile", "P", "One more quantile: 0.9 adds NAME_q900.")
]
Above = Annotated[
    list[str] | None,
    _repeated("--above", "NAME=VALUE", "Add the probability that a variable exceeds a value."),
]
NoNoise = Annotated[
    bool, Option("--no-noise", help="Describe the smooth field instead of a new observation.")
]
Extrapolation = Annotated[
    bool,
    Option(
        "--extrapolation",
        help="Add NAME_extrapolation: 0 none, 1 in place, 2 in a covariate, 3 in both.",
    ),
]
Draws = Annotated[
    int | None, Option(metavar="N", min=1, help="Write N joint draws in place of the statistics.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on this Dask cluster, as in tcp://HOST:8786."),
]
Covariates = Annotated[
    list[str] | None,
    _repeated("--covariate", "SOURCE", "A layer that helps to explain, such as elevation."),
]
Transforms = Annotated[
    list[str] | None,
    _repeated(
        "--transform",
        "NAME=log",
        "Take an outcome or a covariate by log, log1p, sqrt, boxcox or logit.",
    ),
]
Sources = Annotated[
    list[str], Argument(metavar="SOURCE... | PROJECT.toml", help="The variables to map.")
]
Mask = Annotated[
    str | None,
    Option(metavar="POLYGONS|land", help="Keep only the cells in these polygons, or on land."),
]
Seed = Annotated[int, Option(metavar="N", min=0, help="The random seed.")]


def main(args: Sequence[str] | None = None) -> None:
    """Run a command and exit with 0, with 2 for a problem with the input, or else with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a pipe's encoding lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.simplefilter("ignore", PredictionWarning)  # the commands print the notes themselves
    if args is None:  # in a process of its own, where collecting takes a fifth of a short command
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(args, prog_name="spamtree")
    except InputError as error:
        _exit(2, f"Error: {error}")
    except MemoryError:
        _exit(1, "Error: out of memory. Use fewer or smaller layers, or a larger machine.")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _exit(1, f"Error: {where}{error.strerror or error}. Check the disk and its permissions.")
    except SystemExit as end:
        if end.code == 130:  # what Typer makes of KeyboardInterrupt
            _exit(1, "Interrupted.")
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)


def _exit(status: int, message: str) -> None:
    from spamtree_app.cli.terminal import say

    say(message, style="red")
    sys.exit(status)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spamtree {__version__}")
        raise typer.Exit


@app.callback()
def _spamtree(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Gap-free maps with uncertainty from misaligned rasters and stations.

    A SOURCE is PATH for every layer in a file, or PATH::NAME,NAME for some of them. Settings
    for that file may follow, as in 'lst.nc::day::crop=5,45,11,48::thin=2': select, over, step,
    crs, coordinates, missing, keep, scale, offset, units, combine, crop, thin, mask, mask_file,
    stations, join, decimal, date_order, encoding, censored, support, raster and rename.
    """


@app.command()
def serve(
    targets: Annotated[
        list[str] | None,
        Argument(metavar="[SOURCE... | PROJECT.toml | RUN]", help="What to open; else a sample."),
    ] = None,
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="The port to listen on.")
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open a browser.")] = False,
    read_only: Annotated[
        bool, Option("--read-only", help="Show a RUN to an audience, who can change nothing.")
    ] = False,
    address: Annotated[
        str | None,
        Option(metavar="IP", help="Listen here, with a login; 0.0.0.0 is every network."),
    ] = None,
    prefix: Annotated[
        str | None, Option(metavar="PATH", help="The path under which a proxy serves the page.")
    ] = None,
    origins: Annotated[
        list[str] | None,
        Option(
            "--allow-origin",
            "--allow-websocket-origin",
            metavar="HOST[:PORT]",
            help="A proxy's host. Any but localhost adds a login. May be repeated.",
        ),
    ] = None,
) -> None:
    """Open the dashboard."""
    from spamtree_app import server

    server.serve(
        targets or [],
        port=port,
        open_browser=not no_browser,
        read_only=read_only,
        address=address,
        prefix=prefix,
        origins=origins or [],
    )


@app.command()
def inspect(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="PATH[::NAME,NAME][::SETTING=VALUE]...")
    ],
    select: Select = None,
    over: Over = None,
    step: Step = None,
    crs: Crs = None,
    as_json: AsJson = False,
) -> None:
    """List a file's layers, and what was assumed in reading them."""
    from spamtree_app.cli import arguments, inspection

    layers = arguments.layers_of(source, select or [], crs, over=over, step=step)
    inspection.show(layers, as_json=as_json)


@app.command()
def explore(
    sources: Sources,
    out: Annotated[
        Path, Option(metavar="FILE", help="FILE.png, .pdf or .svg; or .csv for the variograms.")
    ],
    covariate: Covariates = None,
    transform: Transforms = None,
    reach: Annotated[float | None, Option(metavar="KM", help="The longest distance.")] = None,
    select: Select = None,
    over: Over = None,
    step: Step = None,
    crs: Crs = None,
    settings: ProjectSettings = None,
) -> None:
    """Draw the data's variograms, histograms and values against the covariates."""
    from spamtree_app.cli import arguments, exploring

    project = arguments.project_of(
        sources, covariate or [], select or [], crs, over=over, step=step
    )
    project = arguments.override(project, None, settings or [])
    exploring.explore(arguments.modelling(project, [], transforms=transform), reach, out)


@app.command()
def fit(
    sources: Sources,
    out: Annotated[Path, Option(metavar="RUN", help="A new or empty folder for the results.")],
    covariate: Covariates = None,
    transform: Transforms = None,
    likelihood: Annotated[
        list[str] | None,
        _repeated(
            "--likelihood",
            "NAME=KIND",
            "gaussian (the default), student, semicontinuous, bernoulli, binomial, poisson or"
            " negative_binomial.",
        ),
    ] = None,
    error: Annotated[
        list[str] | None,
        _repeated("--error", "NAME=LAYER", "The layer of its file that has each value's known sd."),
    ] = None,
    exposure: Annotated[
        list[str] | None,
        _repeated("--exposure", "NAME=LAYER", "The same for the effort, or the number of trials."),
    ] = None,
    smooth: Annotated[
        list[str] | None, _repeated("--smooth", "COVARIATE", "Let it act through a fitted curve.")
    ] = None,
    station_column: Annotated[
        list[str] | None,
        _repeated(
            "--station-column",
            "COVARIATE=COLUMN",
            "At the stations, read a raster covariate from their own column.",
        ),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        _repeated(
            "--leave-out",
            "NAME=LINE,LINE | RUN",
            "Leave out a variable's values on these lines, or the suspects of an earlier run.",
        ),
    ] = None,
    fix: Annotated[
        list[str] | None,
        _repeated("--fix", "PARAMETER=VALUE", "A known value, as in 'nugget[zinc]=0.05'."),
    ] = None,
    select: Select = None,
    over: Over = None,
    step: Step = None,
    crs: Crs = None,
    method: Annotated[
        str | None,
        Option("--method", metavar="METHOD", help="quick (the default), collapsed or gibbs."),
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The random seed.")] = None,
    threads: Annotated[int | None, Option(metavar="N", help="Threads; all by default.")] = None,
    scheduler: Scheduler = None,
    preset: Preset = None,
    settings: ProjectSettings = None,
) -> None:
    """Fit a model and keep it in a folder. Options override a project file."""
    from spamtree_app.cli import arguments, runs

    project = arguments.project_of(
        sources, covariate or [], select or [], crs, over=over, step=step
    )
    project = arguments.override(
        project, preset, settings or [], method=method, seed=seed, threads=threads
    )
    project = arguments.modelling(
        project,
        smooth or [],
        transforms=transform,
        likelihoods=likelihood,
        errors=error,
        exposures=exposure,
        station_columns=station_column,
    )
    project = arguments.leaving_out(arguments.fixing(project, fix or []), leave_out or [])
    runs.fit(project, out, scheduler)


@app.command()
def resume(run: RunFolder, scheduler: Scheduler = None) -> None:
    """Finish a fit that was stopped, killed or failed, with the draws it would have had."""
    from spamtree_app.cli import runs

    runs.resume(run, scheduler)


@app.command()
def stop(run: RunFolder) -> None:
    """Stop a fit that runs elsewhere, such as one that the dashboard began."""
    from spamtree_app.cli import runs

    runs.stop(run)


@app.command()
def queue(as_json: AsJson = False) -> None:
    """List your fits that are running or waiting on this machine."""
    from spamtree_app.cli import runs

    runs.list_queue(as_json=as_json)


@app.command()
def summary(run: RunFolder, as_json: AsJson = False) -> None:
    """Show a run's status, convergence and parameters."""
    from spamtree_app.cli import runs

    runs.summarise(run, as_json=as_json)


@app.command()
def predict(
    run: RunFolder,
    at: Annotated[str, Option(metavar="POINTS", help="A table with coordinates, or a raster.")],
    out: Annotated[Path, Option(metavar="OUT.csv", help="Gets one row for each point.")],
    select: Select = None,
    combine: Combine = None,
    crs: Crs = None,
    quantiles: Quantiles = None,
    above: Above = None,
    no_noise: NoNoise = False,
    extrapolation: Extrapolation = False,
    draws: Draws = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Predict every variable at given points."""
    from spamtree_app.cli import products

    wanted = products.Wanted(quantiles or [], above or [], draws, seed, not no_noise, extrapolation)
    products.predict(run, at, crs, out, wanted.during(select, combine), scheduler)


@app.command()
def export(
    run: RunFolder,
    out: Annotated[Path, Option(metavar="FILE", help="FILE.tif, .nc, .zarr or .csv.")],
    grid: Annotated[
        str | None, Option(metavar="RASTER", help="Map on the grid of this raster instead.")
    ] = None,
    cell_size: Annotated[
        float | None, Option(metavar="SIZE", help="Cells of this size, in the grid's unit.")
    ] = None,
    mask: Mask = None,
    select: Select = None,
    combine: Combine = None,
    quantiles: Quantiles = None,
    above: Above = None,
    no_noise: NoNoise = False,
    extrapolation: Extrapolation = False,
    draws: Draws = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Write maps, on the finest raster's grid or one around the points."""
    from spamtree_app.cli import products

    wanted = products.Wanted(quantiles or [], above or [], draws, seed, not no_noise, extrapolation)
    wanted = replace(wanted.during(select, combine), mask=mask)
    products.export(run, out, grid, cell_size, wanted, scheduler)


@app.command()
def areas(
    run: RunFolder,
    polygons: Annotated[
        str, Option(metavar="FILE", help="GeoJSON, a GeoPackage, or a shapefile, zipped or not.")
    ],
    out: Annotated[Path, Option(metavar="OUT.csv", help="Gets one row for each polygon.")],
    select: Select = None,
    combine: Combine = None,
    crs: Crs = None,
    quantiles: Quantiles = None,
    above: Above = None,
    draws: Annotated[int, Option(metavar="N", min=1, help="Joint draws for the intervals.")] = 1000,
    seed: Seed = 0,
) -> None:
    """Give every variable's mean and total over polygons, with intervals."""
    from spamtree_app.cli import products

    wanted = products.Wanted(quantiles or [], above or [], draws, seed)
    products.areas(run, polygons, crs, out, wanted.during(select, combine))


@app.command()
def suggest(
    run: RunFolder,
    count: Annotated[int, Option(metavar="N", help="The number of new stations.")],
    out: Annotated[Path, Option(metavar="OUT.csv", help="Gets each place and its gain.")],
    variable: Annotated[
        str | None, Option(metavar="NAME", help="What they measure; the sparsest by default.")
    ] = None,
    within: Annotated[
        str | None, Option(metavar="POLYGONS", help="Where they may be placed.")
    ] = None,
    mask: Mask = None,
    least_missed: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Gets the stations that add least.")
    ] = None,
) -> None:
    """Choose the places where new stations would most reduce the map's variance."""
    from spamtree_app.cli import products

    products.suggest(run, count, out, least_missed, variable=variable, within=within, mask=mask)


@app.command()
def fill(
    run: RunFolder,
    out: Annotated[Path, Option(metavar="OUT.csv", help="Gets a row for each station and step.")],
    scheduler: Scheduler = None,
) -> None:
    """Write the stations' records of a fit over time, with their gaps filled."""
    from spamtree_app.cli import products

    products.fill(run, out, scheduler)


@app.command()
def effects(
    run: RunFolder,
    out: Annotated[Path, Option(metavar="OUT.csv", help="Gets the points of every curve.")],
) -> None:
    """Write how each variable follows each covariate, with a 95% band."""
    from spamtree_app.cli import products

    products.effects(run, out)


@app.command()
def validate(
    run: RunFolder,
    kind: Annotated[
        str | None,
        Option(
            "--hold-out",
            metavar="KIND",
            help="random (the default), station, blocks or box; over time, also date or cloud.",
        ),
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TABLE", help="Score these further observations instead.")
    ] = None,
    select: Select = None,
    crs: Crs = None,
    variables: Annotated[
        list[str] | None, _repeated("--variable", "NAME", "Hold out only this variable.")
    ] = None,
    share: Annotated[
        float | None, Option(metavar="P", help="Held out in each round; 0.2 by default.")
    ] = None,
    rounds: Annotated[
        int | None, Option(metavar="N", help="Shares held out in turn; 5 for small data, else 1.")
    ] = None,
    block_size: Annotated[float | None, Option(metavar="KM", help="The side of a block.")] = None,
    box: Annotated[
        str | None, Option(metavar="W,S,E,N", help="The box to hold out, in degrees or x and y.")
    ] = None,
    seed: Seed = 0,
    compare: Annotated[
        bool,
        Option("--compare", help="Also score each variable, the covariates or each date alone."),
    ] = False,
    against: Annotated[
        list[Path] | None, _repeated("--against", "RUN", "Also score this run.")
    ] = None,
    above: Annotated[
        list[str] | None,
        _repeated("--above", "NAME=VALUE", "Score the chance of exceeding a value."),
    ] = None,
    keep: Annotated[
        bool, Option("--keep-parameters", help="Do not refit: faster, but may flatter the scores.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Gets every held-out value and prediction.")
    ] = None,
    as_json: AsJson = False,
    scheduler: Scheduler = None,
) -> None:
    """Predict held-out observations, and score the predictions."""
    from spamtree_app.cli import arguments, validation

    if (at is None and (select or crs)) or (at is not None and (kind or share or rounds)):
        raise InputError(
            "--at takes --select and --crs, and a hold-out takes --hold-out, --share and --rounds."
            " Give one or the other."
        )
    held = validation.hold_out(
        kind, box, variables=variables, share=share, rounds=rounds, block_size=block_size, seed=seed
    )
    validation.validate(
        run,
        held,
        against or [],
        out,
        at=None if at is None else arguments.source_of(at, select or [], crs),
        above=above or [],
        refit=not keep,
        compare=compare,
        as_json=as_json,
        scheduler=scheduler,
    )


@app.command()
def report(
    run: RunFolder,
    out: Annotated[
        Path,
        Option(metavar="FILE.html | FOLDER", help="One page; or figures, tables and Methods."),
    ],
) -> None:
    """Write up a run's maps, curves, validation, diagnostics and methods."""
    from spamtree_app.cli import report

    report.report(run, out)


@app.command()
def animate(
    run: RunFolder,
    out: Annotated[Path, Option(metavar="FILE.gif", help="Gets a frame for each step.")],
    variable: Annotated[str | None, Option(metavar="NAME", help="The first by default.")] = None,
    select: Select = None,
) -> None:
    """Write the maps of a fit over time as an animation."""
    from spamtree_app.cli import report

    report.animate(run, out, variable, select or [])


@app.command()
def tree(
    run: RunFolder,
    preset: Preset = None,
    settings: ProjectSettings = None,
    at: Annotated[
        str | None, Option(metavar="POINTS", help="Also give the covariances between these.")
    ] = None,
    crs: Crs = None,
    as_json: AsJson = False,
) -> None:
    """Compare a run's tree, or another design, with the full process."""
    from spamtree_app.cli import trees

    trees.report(run, preset, settings or [], at, crs, as_json=as_json)


@app.command()
def simulate(
    name: Annotated[
        str, Argument(metavar="synthetic | climate", help="The paper's design, or its application.")
    ],
    out: Annotated[Path, Option(metavar="FOLDER", help="A new or empty folder for the files.")],
    seed: Annotated[int, Option(metavar="N", help="The random seed.")] = 0,
    settings: Annotated[
        list[str] | None, _repeated("--set", "KEY=VALUE", "Such as observations=1000000.")
    ] = None,
) -> None:
    """Simulate a data set, with its truth and a project file."""
    import spamtree_engine as st
    from spamtree_app.cli import arguments, terminal

    st.simulate(name, out, arguments.with_settings({}, settings or []), seed=seed)
    terminal.say(f"Wrote {out}. 'spamtree fit {out / 'project.toml'}' fits it.")
