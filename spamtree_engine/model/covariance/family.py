"""Every covariance family has noise, anisotropy, and two descriptions of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress, pairwise
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.fixed import Fixed, fixable
from spamtree_engine.model.covariance.parameters import Parameter
from spamtree_engine.model.covariance.table import REACH, Table

if TYPE_CHECKING:
    from spamtree_engine.model.spec import Spec

NOISE_FREEDOM = 3.0
_NOISE_FLOOR = 5e-5

Blocks = Mapping[str, Floats]


def log_noise_floor(variance: Floats) -> Floats:
    """Return the log of a factor of the prior of τ² that falls steeply below 0.7% of the sd.

    A raster's noise would otherwise go to zero, and the gradient's rounding error grows as 1/τ⁴.
    """
    return -((_NOISE_FLOOR / variance) ** 3)


def logistic(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-x))


class Guess(NamedTuple):
    """A guess is a rough picture of the data, from which a family makes a start.

    slope: (processes,), of the variogram at zero. correlation: (processes, processes).
    noise: (outcomes,), τ².
    ranges: the own and the shared one, as multiples of their prior medians.
    """

    slope: Floats
    correlation: Floats
    noise: Floats
    ranges: tuple[float, float]


class FamilyWords(NamedTuple):
    """These describe a model's covariance for a paper.

    kind: completes "The covariance had …". symbols: says what those in the formulas are.
    priors: sentences, in which S is a variable's residual sd.
    """

    kind: str
    formulas: Sequence[str] = ()
    symbols: str = ""
    priors: Sequence[str] = ()


class Family(ABC):
    """A family maps free values to the values of its parameters, and those to a table.

    *Values* are what is reported and stored, in the order of `parameters`. *Free* values are
    unconstrained, and chosen to make the posterior close to Gaussian. Both come in named blocks of
    the same sizes. Every family has "noise", free as log τ, for the outcomes whose likelihood has
    any; "stretch", the anisotropy, which is free as it is; and a block that is free as "slope", the
    log of each variogram's slope at zero.

    Every method takes a batch along the leading axes, and is analytic: it may be given complex
    numbers, which is how `inference` differentiates it.
    """

    label: ClassVar[str]  # in a menu
    description: ClassVar[str]  # completes "Model: …", in plain words
    univariate_description: ClassVar[str] = ""  # the same for one process, if it differs
    formal_description: ClassVar[str]  # completes "The covariance had …", for a paper
    free_names: ClassVar[Mapping[str, str]]  # of the blocks whose free values mean something else
    can_lend: ClassVar[bool] = (
        False  # whether it has a use for `Outcome.lends` and `Spec.correlated`
    )

    def __init__(self, spec: "Spec") -> None:
        self.priors, self.smoothness = spec.model.priors, spec.smoothness
        self.latent = spec.processes
        self.processes, self.outcomes = len(self.latent), len(spec.outcomes)
        self.pairs = np.tril_indices(self.processes, -1)
        self.length = spec.domain.unit, spec.domain.diameter
        anisotropic = [outcome.anisotropic for outcome in spec.outcomes]
        self.stretched = np.repeat(anisotropic, spec.processes_per_outcome)
        self.has_noise = np.array([outcome.likelihood.has_noise for outcome in spec.outcomes])
        noisy = compress(spec.outcomes, self.has_noise)
        noise = [Parameter(f"noise_sd[{o.name}]", o.model_units, o.scale) for o in noisy]
        blocks = self._declare(noise)
        self.parameters = [parameter for block in blocks.values() for parameter in block]
        edges = np.cumsum([0, *map(len, blocks.values())]).tolist()
        spans = [slice(*span) for span in pairwise(edges)]
        self._value_entries = dict(zip(blocks, spans, strict=True))
        self.entries = {self.free_names.get(x, x): span for x, span in self._value_entries.items()}
        self.fixed = Fixed.of(spec.model.fixed, self.parameters, self.latent)
        self._has_fixed = bool(spec.model.fixed)

    @property
    def fixable(self) -> list[str]:
        """Return the names that a model's `fixed` may have."""
        return fixable(self.parameters, self.latent)

    @cached_property
    def owners(self) -> Ints:
        """Return for each parameter the process whose sd it is in proportion to, or −1."""
        owners = np.full(len(self.parameters), -1)
        for block, processes in self._amplitudes().items():
            owners[self._value_entries[block]] = processes
        return owners

    @property
    def noise_entries(self) -> slice:
        """Return where log τ stands among the free values."""
        return self.entries["noise"]

    @property
    def widest_prior(self) -> float:
        """Return the largest prior sd of a free value. That of a slope includes a range's."""
        priors = self.priors
        return max(
            1.5, priors.range_spread, priors.stretch, priors.own_correlation, priors.spatial_sd / 3
        )

    def values(self, free: Floats) -> Floats:
        """Return the values that some free values stand for."""
        blocks = self._split(free)
        values = {**blocks, "noise": np.exp(blocks["noise"]), **self._values(blocks)}
        joined = np.concatenate([values[name] for name in self._value_entries], axis=-1)
        if not self._has_fixed:
            return joined
        return self.fixed.imposed(
            joined, self.owners, lambda x: np.einsum("...kii->...i", self.table(x).amplitude)
        )

    def table(self, values: Floats) -> Table:
        """Return the covariance that some values define."""
        blocks = {name: values[..., span] for name, span in self._value_entries.items()}
        amplitude, ranges, stretch = self._terms(blocks)
        rate = REACH[self.smoothness] / ranges
        noise = (blocks["noise"] ** 2 + self._lacking_noise) @ np.eye(self.outcomes)[self.has_noise]
        return Table.of(amplitude, rate, noise, stretch, self.smoothness)

    def log_prior(self, free: Floats) -> Floats:
        """Return the log density of the free values, up to a constant."""
        variance = np.exp(2 * free[..., self.noise_entries])
        spread = 1 + variance / (NOISE_FREEDOM * self.priors.noise_sd**2)
        noise = np.log(variance) / 2 - (NOISE_FREEDOM + 1) / 2 * np.log(spread)
        return self.log_spatial_prior(free) + (noise + log_noise_floor(variance)).sum(axis=-1)

    def log_spatial_prior(self, free: Floats) -> Floats:
        """Return the part of `log_prior` that is not about the noise."""
        blocks = self._split(free)
        stretch = -((blocks["stretch"] / self.priors.stretch) ** 2) / 2
        return np.concatenate([*self._log_priors(blocks), stretch], axis=-1).sum(axis=-1)

    def start(self, guess: Guess) -> Floats:
        """Return the free values from which to search for the mode."""
        own, shared = np.log(guess.ranges) + np.log(
            [self.priors.own_range, self.priors.shared_range]
        )
        # The guess is of an exponential's slope, which a smoother term should match in variance.
        smoothing = (1 / (2 * self.smoothness) - 1) * self._log_extent(min(own, shared))
        free = np.zeros(len(self.parameters))
        noise = np.log(guess.noise[self.has_noise]) / 2
        common = {"slope": np.log(guess.slope) + smoothing, "noise": noise}
        for name, block in {**common, **self._start(guess.correlation, own, shared)}.items():
            free[self.entries[name]] = block
        return free

    def in_words(self) -> FamilyWords:
        return FamilyWords(f"{self.formal_description}.")

    def check_fixed(self, dimensions: int, *, is_dated: bool) -> None:
        """Refuse fixed values that contradict each other, or can make the covariance invalid.

        It is valid if its matrix of spectral densities is positive semi-definite at every frequency
        (Cramér, 1940). That is tried for a spread of the free values.
        """
        index, sills = self.fixed.entries, np.isfinite(self.fixed.sills)
        is_size = (self.owners[index] >= 0) | np.isin(index, np.r_[self._value_entries["noise"]])
        if is_dated and (is_size.any() or sills.any()):
            raise InputError(
                "In a fit over time each step has a scale of its own, so no nugget, sill or sd can"
                " be fixed. Fix only ranges and correlations, or give each value's known error."
            )
        if (np.append(sills, False)[self.owners[index]] & (self.fixed.values != 0)).any():
            raise InputError(
                "A partial sill and an sd that is part of it are both fixed. Give one."
            )
        free = np.random.default_rng(0).standard_normal((64, len(self.parameters)))
        with np.errstate(all="ignore"):
            tables = self.table(self.values(free))
        if not (np.einsum("nkii->ni", tables.amplitude) > 0).all():
            raise InputError("The fixed values leave a variable no spatial part. Fix fewer.")
        rate, power = tables.rate[..., None], self.smoothness + dimensions / 2
        terms = rate ** (2 * self.smoothness) / (rate**2 + np.geomspace(1e-6, 1e8, 30)) ** power
        spectra = np.einsum("nkij,nkijf->nfij", tables.amplitude, terms)
        sds = np.sqrt(np.einsum("nfii->nfi", spectra))
        if np.linalg.eigvalsh(spectra / sds[..., None] / sds[..., None, :]).min() < -1e-6:
            raise InputError(
                "With these correlations or distances fixed, the covariance is not valid for all"
                " values of the rest. Fix those of every pair, and for own_correlation the own"
                " ranges too, at values that can hold together; or leave them free."
            )

    @cached_property
    def _lacking_noise(self) -> Floats:
        """Return what raises each noise variance that is fixed, as at zero, to the floor."""
        lacking = np.zeros(len(self.parameters))
        lacking[self.fixed.entries] = (_NOISE_FLOOR - self.fixed.values**2).clip(0)
        return lacking[self._value_entries["noise"]]

    def _amplitudes(self) -> Mapping[str, ArrayLike]:
        """Return the blocks of sds and loadings, with the process that each entry belongs to."""
        return {}

    @abstractmethod
    def _declare(self, noise: Sequence[Parameter]) -> Mapping[str, Sequence[Parameter]]:
        """Return the reported parameters, in named blocks."""

    @abstractmethod
    def _values(self, free: Blocks) -> Blocks:
        """Return the blocks of values that differ from their free values, but for the noise."""

    @abstractmethod
    def _terms(self, values: Blocks) -> tuple[Floats, Floats, Floats]:
        """Return the amplitude, range and stretch of every entry of the table."""

    @abstractmethod
    def _log_priors(self, free: Blocks) -> list[Floats]:
        """Return the terms of the log density of the free values, each (…, any length)."""

    @abstractmethod
    def _start(self, correlation: Floats, own: float, shared: float) -> Mapping[str, ArrayLike]:
        """Return free values to start from, given two log ranges. Blocks left out start at zero."""

    def _ranges_in_words(self, medians: Mapping[str, float]) -> str:
        unit, diameter = self.length
        each = (
            f"{share * diameter:.4g} {unit}".strip() + f" for {x}" for x, share in medians.items()
        )
        return (
            f"Ranges were log-normal, with a log sd of {self.priors.range_spread:g} and medians of"
            f" {' and '.join(each)}."
        )

    def _two_terms_in_words(self) -> FamilyWords:
        """Describe the covariance of one process, which every family gives two terms."""
        medians = {"r₁": self.priors.shared_range, "r₂": self.priors.own_range}
        priors = [
            f"The sds σ₁ and σ₂ were half-normal with scale {self.priors.spatial_sd:g} S.",
            self._ranges_in_words(medians),
        ]
        formula = "C(h) = σ₁² ρ(h / r₁) + σ₂² ρ(h / r₂),  r₂ ≤ r₁."
        return FamilyWords("a long-range and a short-range term:", [formula], "", priors)

    def _log_extent(self, log_range: Floats) -> Floats:
        """Return log(σ² / slope), where the slope σ²·rate^2ν is what dense data fix sharply."""
        return 2 * self.smoothness * (log_range - np.log(REACH[self.smoothness]))

    def _log_range_prior(self, log_range: Floats, median: float) -> Floats:
        return -(((log_range - np.log(median)) / self.priors.range_spread) ** 2) / 2

    def _pair_parameters(self, name: str, pairs: tuple[Ints, Ints]) -> list[Parameter]:
        return [
            Parameter(f"{name}[{self.latent[j].name},{self.latent[i].name}]", "", 1.0)
            for i, j in np.transpose(pairs).tolist()
        ]

    def _sd_parameters(self, name: str) -> list[Parameter]:
        return [Parameter(f"{name}[{p.name}]", p.units, p.scale) for p in self.latent]

    @staticmethod
    def _stretch_parameters(part: str, suffix: str = "") -> list[Parameter]:
        return [Parameter(f"{part}_stretch_{to}{suffix}", "", 1.0) for to in ("east", "northeast")]

    @staticmethod
    def _ellipses(stretch: Floats, present: Bools) -> Floats:
        """Return each part's stretch, (…, parts, 2), with zeros for those that have none."""
        ellipses = np.zeros((*stretch.shape[:-1], len(present), 2), dtype=stretch.dtype)
        ellipses[..., present, :] = stretch.reshape(*stretch.shape[:-1], present.sum(), 2)
        return ellipses

    def _split(self, free: Floats) -> Blocks:
        return {name: free[..., span] for name, span in self.entries.items()}
