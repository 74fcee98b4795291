"""A raster is opened without letting GDAL follow what the file points to.

GDAL goes by content, and many of its formats name other files or servers. So each file is opened
with a list of drivers, and a VRT is rebuilt from parts that have been checked.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

from rasterio.io import DatasetReader

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import confinement, limits

# These keep their data in the file itself, or beside it under the same name.
_SELF_CONTAINED = [
    *("GTiff", "HFA", "AAIGrid", "GRASSASCIIGrid", "ISG", "AIG", "EHdr", "ENVI", "GRIB", "GPKG"),
    *("JP2OpenJPEG", "PNG", "JPEG", "SRTMHGT", "DTED", "USGSDEM", "RRASTER", "SAGA", "GSAG"),
    *("GSBG", "GS7BG", "PCRaster", "NSIDCbin", "GXF", "ZMap", "BT", "GTX", "HF2", "NWT_GRD"),
    *("SIGDEM", "BYN", "Terragen", "Leveller", "JDEM", "GenBin", "LAN", "LCP", "IRIS", "ACE2"),
]
# These name further local files, whose paths cannot be checked beforehand.
_LOCAL = [
    *("RST", "ILWIS", "SNODAS", "ERS", "PCIDSK", "NITF", "RMF", "ISIS2", "ISIS3", "PDS", "PDS4"),
    *("VICAR", "PAux", "ISCE", "ROI_PAC", "FAST", "NDF", "EIR", "MFF", "CEOS", "SAR_CEOS", "L1B"),
]

# What gdalbuildvrt and gdal_translate write for a mosaic, a stack or a subset.
_VRT_ELEMENTS = {
    *("VRTDataset", "SRS", "GeoTransform", "VRTRasterBand", "Description", "UnitType", "Offset"),
    *("Scale", "NoDataValue", "HideNoDataValue", "ColorInterp", "MaskBand", "SimpleSource"),
    *("ComplexSource", "AveragedSource", "SourceFilename", "SourceBand", "SrcRect", "DstRect"),
    *("NODATA", "UseMaskBand", "ScaleOffset", "ScaleRatio", "LUT"),
}
_VRT_ATTRIBUTES = {
    *("rasterXSize", "rasterYSize", "dataAxisToSRSAxisMapping", "coordinateEpoch", "dataType"),
    *("band", "blockXSize", "blockYSize", "resampling", "relativeToVRT", "shared", "xOff", "yOff"),
    *("xSize", "ySize"),
}
_VRT_IGNORED = {
    *("Metadata", "SourceProperties", "OverviewList", "Overview", "Histograms", "ColorTable"),
    *("CategoryNames", "GDALRasterAttributeTable"),
}
_VRT_DEPTH = 3
_VRT_BYTES = 20_000_000


def open_raster(path: Path) -> DatasetReader:
    if _is_vrt(path):
        return DatasetReader(_checked_vrt(path, _VRT_DEPTH, []), driver="VRT")
    _check_sidecars(path)
    drivers = _SELF_CONTAINED + _LOCAL * (not confinement.is_confined())
    raster = DatasetReader(str(path), driver=drivers)
    try:
        if raster.tags(ns="OVERVIEWS"):  # may name a file, which any driver would get to open
            raise confinement.keeps_data_elsewhere()
        if confinement.is_confined():
            for name in raster.files:
                confinement.check_inside(Path(name))
    except InputError:
        raster.close()
        raise
    return raster


def _check_sidecars(path: Path) -> None:
    """Refuse a mask or overviews that are no TIFF, since any driver would get to open them."""
    beside = confinement.sidecars(path)
    if path.is_dir() or path.suffix.lower() == ".adf":
        folder = path if path.is_dir() else path.parent
        confinement.check_folder(folder)
        beside += [*folder.iterdir(), *confinement.sidecars(folder)]
    for other in beside:
        if other.suffix.lower() in (".msk", ".ovr") and other.is_file():
            with other.open("rb") as file:
                if not re.match(rb"II[*+]\0|MM\0[*+]|EHFA_HEADER_TAG\0", file.read(16)):
                    raise InputError(f"{other.name!r} beside it is not a TIFF. Remove that file.")


def _is_vrt(path: Path) -> bool:
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return b"<VRTDataset" in file.read(1024).partition(b"\0")[0]


def _checked_vrt(path: Path, depth: int, seen: list[Path]) -> str:
    """Return the text of a VRT in which every source is a local raster, with its driver fixed."""
    limits.check(path.stat().st_size, _VRT_BYTES, "bytes of VRT")
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if "<!DOCTYPE" in text or not depth:
        raise _beyond_mosaics("entities" if depth else "VRTs within VRTs")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"the VRT is damaged ({error}). Build it again.") from error
    for element in root.iter():
        element[:] = [child for child in element if child.tag not in _VRT_IGNORED]
        # GDAL takes an attribute for an element of that name, so the two are told apart.
        for name in sorted(({element.tag} - _VRT_ELEMENTS) | ({*element.attrib} - _VRT_ATTRIBUTES)):
            raise _beyond_mosaics(repr(name))
        if element.tag == "SRS" and not re.match(
            r"\s*([A-Z]+\[|EPSG:\d+\s*$|$)", element.text or ""
        ):
            raise _beyond_mosaics("a coordinate system that is not WKT")
        if element.tag == "SourceFilename":
            element.text = _vrt_source((element.text or "").strip(), path.parent, depth, seen)
            element.attrib = {"relativeToVRT": "0"}
    return ElementTree.tostring(root, encoding="unicode")


def _vrt_source(name: str, folder: Path, depth: int, seen: list[Path]) -> str:
    if re.match(r"/vsi|\w{2,}:|[/\\]{2}|<", name):
        raise InputError(
            f"it takes data from {name!r:.80}, which is not a plain file on this machine. Download "
            "the data, or convert the VRT with gdal_translate."
        )
    path = folder / name
    confinement.check_inside(path)
    if "?" in str(path) or not path.is_file():
        raise InputError(f"its source {name!r} is not there. Put the two together again.")
    seen.append(path)
    limits.check(len(seen), limits.FILES, "sources or more")
    if _is_vrt(path):
        return _checked_vrt(path, depth - 1, seen)
    with open_raster(path) as raster:
        return f"vrt://{path}?if={raster.driver}"


def _beyond_mosaics(what: str) -> InputError:
    return InputError(
        f"the VRT uses {what}, and only plain mosaics and stacks are read. Convert it to GeoTIFF "
        "with gdal_translate."
    )
