"""These are the settings of the statistical model."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import param

from spamtree_engine.data.suspect import Suspect
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.families import FAMILIES
from spamtree_engine.model.covariance.fixed import is_about
from spamtree_engine.model.likelihood import LIKELIHOODS
from spamtree_engine.model.transforms import parse
from spamtree_engine.settings import Settings

DENSE = 2000  # observations of a variable, from which the model asks more of it by default


def _positive(default: float, label: str, doc: str) -> param.Number:
    return param.Number(default, bounds=(1e-6, 1e6), label=label, doc=doc)


class Priors(Settings):
    """The priors are set in relative terms, so that the defaults hold in any unit.

    Standard deviations are multiples of the variable's own, after its covariates are taken out.
    Ranges are multiples of the diameter of the data.
    """

    spatial_sd = _positive(
        1.5, "Spatial sd", "Scale of the normal prior on σ_i1 and the half-normal one on σ_i2."
    )
    noise_sd = _positive(0.5, "Noise sd", "Scale of the half-t prior (3 degrees of freedom) on τ.")
    shared_range = _positive(
        0.5, "Shared range", "Median of the log-normal prior on the range that variables share."
    )
    own_range = _positive(
        0.25, "Own range", "Median of the log-normal prior on each variable's own range."
    )
    range_spread = _positive(1.5, "Spread of ranges", "Prior sd of the logarithm of a range.")
    stretch = _positive(
        0.5,
        "Stretch",
        "Prior sd of the logarithm of the ratio between the ranges in two directions at right"
        " angles.",
    )
    own_correlation = _positive(
        0.5,
        "Own correlation",
        "Prior sd of the correlation between two variables' own parts, on Fisher's z scale.",
    )
    latent_distance = _positive(
        0.7,
        "Latent distance (δ)",
        "Prior root mean square of the distance between two variables. At distance δ their"
        " shared parts have a correlation of 1 / (1 + δ).",
    )
    latent_power = param.Number(
        1.0,
        bounds=(0.01, 1),
        label="Latent power (β)",
        doc="How strongly the latent distance weakens and stretches a cross-covariance.",
    )
    estimate_latent_power = param.Boolean(
        False,
        label="Estimate β",
        doc="Give β a uniform prior instead. It takes three or more variables, and the data say"
        " little about it.",
    )
    coefficient_sd = _positive(
        10.0,
        "Coefficient sd",
        "Prior sd of a regression coefficient, with outcome and covariate standardised.",
    )
    trend_sd = _positive(
        1.0,
        "Trend sd",
        "With damping, the prior sd of a sparse variable's trend in any direction, with its values"
        " and the longest axis of its observations standardised.",
    )


class Model(Settings):
    """A model says what is assumed about the outcomes: y = Xβ + Zw + ε."""

    transforms = param.Dict(
        default={},
        label="Transforms",
        doc="For an outcome or a covariate, the scale to take it on: log, log1p, sqrt, boxcox or"
        " logit. The last two are estimated, unless given as in boxcox:0.25 and logit:0:100.",
    )
    likelihoods = param.Dict(
        default={},
        label="Likelihoods",
        doc=f"For a variable, the distribution of its observations: {', '.join(LIKELIHOODS)}.",
    )
    errors = param.Dict(
        default={},
        label="Known errors",
        doc="For an outcome, the layer of its own file that has the sd of each value.",
    )
    exposures = param.Dict(
        default={},
        label="Exposures",
        doc="For an outcome, the layer of its own file that has the effort to which its mean is"
        " proportional, or its number of trials.",
    )
    leave_out = param.Dict(
        default={},
        label="Left out",
        doc="For an outcome, the observations not to use: each a line of its table, or [x, y,"
        " value] in the coordinates of its file.",
    )
    trend = param.Boolean(
        True, label="Linear trend", doc="Give each outcome a linear trend in the coordinates."
    )
    damping = param.Boolean(
        True,
        label="Damp extrapolation",
        doc="Far beyond the observations, hold the trend and poorly known slopes level, and widen"
        " the intervals. Without it they go on for ever, as in the paper.",
    )
    covariates = param.Dict(
        default={},
        label="Covariates of each outcome",
        doc="For an outcome, the covariates that explain it. One that is not listed has them all.",
    )
    station_columns = param.Dict(
        default={},
        label="Covariates at the stations",
        doc="For a raster covariate, the column of the outcomes' tables that has its value at each"
        " station, such as a station's own elevation. The raster still serves for the map.",
    )
    smooth = param.List(
        item_type=str,
        label="Smooth effects",
        doc="The covariates that act through a fitted curve, and not a slope.",
    )
    categorical = param.List(
        item_type=str,
        label="Categorical covariates",
        doc="The covariates whose values are the numbers of classes, such as land cover.",
    )
    varying = param.List(
        item_type=str,
        label="Varying coefficients",
        doc="The covariates whose effect changes from place to place.",
    )
    family: "param.Selector[str]" = param.Selector(
        objects={family.label: name for name, family in FAMILIES.items()},
        label="Cross-covariance",
        doc="How the variables are related. The first extends the paper's, and gives each"
        " variable a range of its own. The second is a linear model of coregionalisation, with two"
        " ranges for all. In both, a relation may change with distance, even in sign.",
    )
    smoothness: "param.Selector[float | None]" = param.Selector(
        objects={
            "From the data": None,
            "Rough (1/2)": 0.5,
            "Smooth (3/2)": 1.5,
            "Very smooth (5/2)": 2.5,
        },
        label="Smoothness (ν)",
        doc="Of the Matérn correlation. If empty it is 1/2, the exponential, unless a smoother one"
        " clearly fills held-out gaps in rasters and dense points better.",
    )
    anisotropy: "param.Selector[str]" = param.Selector(
        objects={"Where data are dense": "dense", "For every variable": "all", "None": "none"},
        label="Anisotropy",
        doc="Let patterns reach further in one direction, which is estimated. Dense means at least"
        f" {DENSE:,} observations of a variable.",
    )
    lending = param.Boolean(
        True,
        label="Own parts may be related",
        doc="In the first family, let the variables' own parts be correlated, and a sparse variable"
        " also follow each dense one's. Without this it is the paper's model, in which three"
        " variables cannot have every pattern of signs.",
    )
    surroundings = param.Boolean(
        True,
        label="Covariates' surroundings",
        doc="Let a dense raster also follow the bulge and the tilt of each raster covariate, such"
        " as hollows and south-facing slopes in elevation.",
    )
    local_variance = param.Boolean(
        True,
        label="Local uncertainty",
        doc="Widen a dense variable's intervals where it is rough, and narrow them where it is"
        " smooth.",
    )
    across_dates = param.Boolean(
        True,
        label="Borrow from other dates",
        doc="In a fit over time, use what persists at a place and what carries over. Without it the"
        " steps share only their parameters.",
    )
    fixed = param.Dict(
        default={},
        label="Known parameters",
        doc='For a parameter of the covariance, its known value, as in {"nugget[zinc]": 0.05}. It'
        " is in the units of the summary, so on the scale on which its variable is modelled.",
    )
    priors = param.ClassSelector(class_=Priors, default=Priors(), label="Priors")

    def among(self, outcomes: Collection[str], covariates: Collection[str]) -> Self:
        """Return a copy without the settings of other variables than these."""

        def kept(names: Iterable[str]) -> list[str]:
            return [name for name in names if name in covariates]

        def of(names: Collection[str], setting: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in setting.items() if name in names}

        return self.replace(
            transforms=of([*outcomes, *covariates], self.transforms),
            likelihoods=of(outcomes, self.likelihoods),
            errors=of(outcomes, self.errors),
            exposures=of(outcomes, self.exposures),
            leave_out=of(outcomes, self.leave_out),
            covariates={name: kept(own) for name, own in of(outcomes, self.covariates).items()},
            station_columns=of(covariates, self.station_columns),
            smooth=kept(self.smooth),
            categorical=kept(self.categorical),
            varying=kept(self.varying),
            fixed={name: value for name, value in self.fixed.items() if is_about(name, outcomes)},
        )

    def without(self, suspects: Iterable[Suspect]) -> Self:
        """Return a copy that also leaves out these suspects of a run, by place and value."""
        leave_out = {name: list(own) for name, own in self.leave_out.items()}
        for suspect in suspects:
            own = leave_out.setdefault(suspect["variable"], [])
            if (entry := [suspect["x"], suspect["y"], suspect["value"]]) not in own:
                own.append(entry)
        return self.replace(leave_out=leave_out)

    @param.depends("leave_out", watch=True)
    def _check_leave_out(self) -> None:
        for name, entries in self.leave_out.items():
            if not isinstance(entries, list | tuple) or not all(map(_is_observation, entries)):
                raise InputError(
                    f"What to leave out of '{name}' is {entries!r:.80}. Give a list of lines, such"
                    " as [7, 12], or of observations, each as [x, y, value]."
                )

    @param.depends("fixed", watch=True)
    def _check_fixed(self) -> None:
        for name, value in self.fixed.items():
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not (isinstance(name, str) and is_number and abs(value) < 1e300):
                raise InputError(f"{name} cannot be fixed at {value!r:.80}. Give a number.")

    @param.depends("transforms", watch=True)
    def _check_transforms(self) -> None:
        for name, transform in self.transforms.items():
            parse(transform, name)

    @param.depends("likelihoods", watch=True)
    def _check_likelihoods(self) -> None:
        for name, kind in self.likelihoods.items():
            if not isinstance(kind, str) or kind not in LIKELIHOODS:
                raise InputError(
                    f"{kind!r}, given for '{name}', is not a likelihood. Use one of:"
                    f" {', '.join(LIKELIHOODS)}."
                )

    @param.depends("errors", "exposures", "station_columns", watch=True)
    def _check_columns(self) -> None:
        for setting in ("errors", "exposures", "station_columns"):
            for name, column in getattr(self, setting).items():
                if not (isinstance(column, str) and column):
                    raise InputError(
                        f"The setting '{setting}' has {column!r} for '{name}'. Give the name of a"
                        " column."
                    )

    @param.depends("covariates", watch=True)
    def _check_covariates(self) -> None:
        for name, wanted in self.covariates.items():
            if not isinstance(wanted, list | tuple) or not all(isinstance(x, str) for x in wanted):
                raise InputError(
                    f"The covariates of '{name}' are {wanted!r}. Give a list of names, such as"
                    ' ["elevation"], or [] for none.'
                )


def _is_observation(entry: object) -> bool:
    if isinstance(entry, list | tuple):
        return len(entry) == 3 and all(isinstance(part, int | float) for part in entry)
    return type(entry) is int
