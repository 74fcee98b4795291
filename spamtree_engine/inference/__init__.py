"""From a likelihood to draws of the parameters."""
