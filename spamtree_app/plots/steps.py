"""A fit over time opens on one of its steps."""

from spamtree_engine.frontend import Dataset


def opening_step(dataset: Dataset) -> str:
    """Return a well-observed step with strong patterns, which can set the scales of the others."""
    if dataset.spec.steps is None:
        return ""
    own = [dataset.y[rows[dataset.variable[rows] == 0]] for rows in dataset.rows_by_step]
    most = max(map(len, own))
    ranked = sorted((values.std(), i) for i, values in enumerate(own) if 2 * len(values) > most)
    return dataset.steps.labels[ranked[int(0.9 * len(ranked))][1]]
