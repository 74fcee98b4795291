"""The settings of the statistical model."""

import param

from spamtree_engine.data.transforms import TRANSFORMS
from spamtree_engine.errors import InputError
from spamtree_engine.settings import Settings


def _positive(default: float, label: str, doc: str) -> param.Number:
    return param.Number(default, bounds=(1e-6, 1e6), label=label, doc=doc)


class Priors(Settings):
    """Prior distributions, in relative terms so that the defaults hold in any unit.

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


class Model(Settings):
    """What is assumed about the outcomes: y = Xβ + Zw + ε."""

    transforms = param.Dict(
        default={}, label="Transforms", doc="For a variable, the scale to model it on: 'log'."
    )
    trend = param.Boolean(
        True, label="Linear trend", doc="Give each outcome a linear trend in the coordinates."
    )
    varying = param.List(
        item_type=str,
        label="Varying coefficients",
        doc="The covariates whose effect changes from place to place.",
    )
    priors = param.ClassSelector(class_=Priors, default=Priors(), label="Priors")

    @param.depends("transforms", watch=True)
    def _check_transforms(self) -> None:
        for name, transform in self.transforms.items():
            if not isinstance(transform, str) or transform not in TRANSFORMS:
                raise InputError(
                    f"'{transform}', given for '{name}', is not a transform."
                    f" Use one of: {', '.join(TRANSFORMS)}."
                )
