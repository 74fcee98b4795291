"""The CF conventions, apart from the container that holds the variables."""

from spamtree_engine.io.cf.contents import Contents
from spamtree_engine.io.cf.variable import Variable

__all__ = ["Contents", "Variable"]
