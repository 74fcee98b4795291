"""HDF products use the names scale_factor and add_offset, but not always as CF does.

- HDF4's own calibration (SDsetcal) and the MODIS atmosphere products mean
  scale · (stored − offset).
- The land surface temperature products, MOD11 and MOD21, mean stored · scale + offset.
- Reflectances and vegetation indices state a divisor, such as 10000. True multipliers are all
  below 100.

The attributes survive conversion to GeoTIFF and NetCDF, so those formats use these rules too.
"""

import re
from collections.abc import Mapping
from typing import Any

from spamtree_engine.data.notes import warning
from spamtree_engine.io.attributes import spellings, text_attribute
from spamtree_engine.io.packing import scaling
from spamtree_engine.io.wording import number

_PRODUCT = re.compile(r"\b(M[OYC]D|VNP|VJ\d)(\d\d|ATM)")
_ADDS_OFFSET = re.compile(r"M[OY]D[12]1")
_HDF_USAGE = "Slope_and_Offset_Usage"


def product_of(attributes: Mapping[str, Any], file: str) -> str:
    """Return a MODIS or VIIRS product's family, such as 'MOD06', by its metadata or file name.

    It is 'HDF' for another product that says it follows HDF's usage, and otherwise empty.
    """
    core = text_attribute(attributes, "CoreMetadata.0")
    declared = re.search(r"OBJECT\s*=\s*SHORTNAME\b.*?VALUE\s*=\s*(\S+)", core, re.DOTALL)
    names = f"{declared[1] if declared else ''} {text_attribute(attributes, 'ShortName')} {file}"
    found = _PRODUCT.search(names)
    return found[0] if found else "HDF" * bool(spellings(attributes, _HDF_USAGE))


def hdf_attributes(
    name: str, attributes: Mapping[str, Any], product: str, *, is_hdf4: bool
) -> tuple[Mapping[str, Any], list[str]]:
    """Return the attributes with the scale and offset that CF would state, and notes."""
    scale, offset = scaling(attributes)
    notes = []
    if scale >= 100:
        note = f"the scale_factor of {name!r}, {number(scale)}, was taken as a divisor."
        notes.append(f"{note} If it multiplies, say FILE::scale={scale:g}.")
        scale, offset = 1 / scale, -offset / scale
    # No one subtracts less than one stored unit.
    elif not is_hdf4 or abs(offset) < 1 or _ADDS_OFFSET.match(product):
        return attributes, []
    elif product or "calibrated_nt" in attributes:
        offset = -offset * scale
    else:
        added, subtracted = offset, -offset * scale
        offset, other = (added, subtracted) if offset % 1 or scale == 1 else (subtracted, added)
        notes.append(
            warning(
                f"HDF4 files differ in whether add_offset is subtracted before scaling or added "
                f"after it, and this one does not say. If the range of {name!r} is wrong, say "
                f"FILE::offset={other:.10g}."
            )
        )
    return {**attributes, "scale_factor": scale, "add_offset": offset or 0.0}, notes
