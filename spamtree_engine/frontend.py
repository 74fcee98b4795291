"""This module has what the app may use of the engine, besides its public API.

The names are listed in `frontend.pyi`, and each is imported on first use. None of them is public.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__package__, __file__)
