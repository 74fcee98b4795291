"""From draws of the parameters to predictions."""
