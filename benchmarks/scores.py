"""Predictions are scored against held-out values."""

import numpy as np
import pandas as pd

from spamtree_engine.arrays import Floats


def score(predicted: pd.DataFrame, truth: Floats) -> dict[str, float]:
    """Score the columns mean, q025, q500 and q975. The MAE is that of the median."""
    mean, low, median, high = predicted[["mean", "q025", "q500", "q975"]].to_numpy().T
    missed = np.maximum(low - truth, truth - high).clip(0)
    return {
        "rmse": float(np.sqrt(np.mean((mean - truth) ** 2))),
        "mae": float(np.mean(np.abs(median - truth))),
        "coverage": float(np.mean(missed == 0)),
        "interval_score": float(np.mean(high - low + 40 * missed)),
    }


def worded(scores: dict[str, float]) -> str:
    text = "RMSE {rmse:.3f}, MAE {mae:.3f}, coverage {coverage:.3f}, interval score"
    return (text + " {interval_score:.2f}").format(**scores)
