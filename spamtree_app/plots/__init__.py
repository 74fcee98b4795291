"""Pure functions from the engine's objects to HoloViews and GeoViews objects."""

import holoviews as hv

hv.extension("bokeh", logo=False)
hv.renderer("bokeh").webgl = False  # little is sent, and a page has few WebGL contexts
