"""Station series from a separable space-time process, and kriging by dense algebra under it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spamtree_engine as st

PERSISTENT, CARRIED, TIME_RANGE = 0.4, 0.35, 9.0
RANGE, NUGGET = 0.5, 0.15


def in_time(lags):
    return np.where(lags == 0, 1.0, PERSISTENT + CARRIED * np.exp(-3 * abs(lags) / TIME_RANGE))


def in_space(distances):
    return np.exp(-3 * distances / RANGE) + NUGGET * (distances == 0)


@dataclass(frozen=True)
class Series:
    """The table has x, y, station, day, date and value, for every station and day."""

    table: pd.DataFrame

    @classmethod
    def simulate(cls, stations=40, days=24, seed=0):
        rng = np.random.default_rng(seed)
        places, day = rng.uniform(size=(stations, 2)).round(5), np.arange(days)
        spatial = np.linalg.cholesky(in_space(cdist(places, places)))
        temporal = np.linalg.cholesky(in_time(day[:, None] - day))
        values = temporal @ rng.standard_normal((days, stations)) @ spatial.T
        values += 10 + 3 * np.sin(day / 5)[:, None] + 0.3 * rng.standard_normal((days, 1))
        day, station = np.indices(values.shape).reshape(2, -1)
        columns = {"x": places[station, 0], "y": places[station, 1], "station": station, "day": day}
        dates = (np.datetime64("2021-03-01") + day).astype(str)
        return cls(pd.DataFrame(columns | {"date": dates, "value": values.ravel()}))

    def kriged(self, known):
        """Return the mean and covariance at the other rows. Each day has a free level."""
        table = self.table
        places, day = table[["x", "y"]].to_numpy(), table["day"].to_numpy()
        lags = day[:, None] - day
        covariance = in_space(cdist(places, places)) * in_time(lags) + 1e4 * (lags == 0)
        known, rest = np.asarray(known), ~np.asarray(known)
        weights = np.linalg.solve(covariance[known][:, known], covariance[known][:, rest]).T
        left = covariance[rest][:, rest] - weights @ covariance[known][:, rest]
        return weights @ table["value"].to_numpy()[known], left


def fitted(table, names=("value",), covariates=(), **settings):
    """Fit some columns of a table over its dates."""
    layers = st.load(table[["x", "y", "date", *names, *covariates]], over="date")
    roles = ([x for x in layers if x.name in own] for own in (names, covariates))
    return st.FittedModel.fit(*roles, **settings)
