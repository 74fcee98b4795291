"""The families, by the names that a model gives them."""

from spamtree_engine.model.covariance.coregional import Coregional
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.covariance.latent_distance import LatentDistance
from spamtree_engine.model.dataset import Dataset

_FAMILIES: dict[str, type[Family]] = {"latent_distance": LatentDistance, "coregional": Coregional}


def family_of(dataset: Dataset) -> Family:
    return _FAMILIES[dataset.model.family](dataset)
