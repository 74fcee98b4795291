"""Spatial Multivariate Trees make gap-free maps with uncertainty from misaligned data.

    import spamtree_engine as st

    run = st.fit(st.load("lst.tif", "stations.csv"), covariates="elevation.tif")
    maps = run.grid()

`__init__.pyi` lists the public API. Each name is imported on first use, so that `spamtree --help`
does not wait for Numba. Every submodule is internal.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
