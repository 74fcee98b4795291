"""This table lists the covariance families, by the names that a model gives them."""

from typing import TYPE_CHECKING

from spamtree_engine import registry
from spamtree_engine.model.covariance.family import Family

if TYPE_CHECKING:
    from spamtree_engine.model.dataset import Dataset

FAMILIES: dict[str, type[Family]] = registry.load(
    __package__,
    {
        "latent_distance": "latent_distance:LatentDistance",
        "coregional": "coregional:Coregional",
    },
)


def family_of(dataset: "Dataset") -> Family:
    """Return the covariance family of a data set's model."""
    return dataset.spec.family(dataset.spec)
