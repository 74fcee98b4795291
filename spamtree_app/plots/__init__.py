"""Pure functions from the engine's objects to HoloViews and GeoViews objects."""

import holoviews as hv

from spamtree_engine.frontend import ensure_cache

ensure_cache()  # Datashader cannot be imported without one
hv.extension("bokeh", logo=False)
hv.renderer("bokeh").webgl = False  # little is sent, and a page has few WebGL contexts
