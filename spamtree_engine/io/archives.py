"""Zip and tar archives and compressed files are unpacked into a scratch folder."""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError)
_NOT_DATA = re.compile(
    r"(read.?me|licen[cs]e|citation|metadata)\b.*|.*\.(prj|tfw|tifw|wld|pgw|jgw|hdr|ovr|aux|msk"
    r"|xml|stx|shx|dbf|cpg|sbn|sbx|qix|qmd|qml|lyr|sgrd|gri|rdc|pdf|md|html?|docx?|rtf)",
    re.IGNORECASE,
)
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_PIECE = 2**20  # bytes


def is_zarr(folder: Path) -> bool:
    return any((folder / mark).exists() for mark in _ZARR_MARKS)


def unpack(path: Path, folder: Path) -> None:
    """Write an archive's ordinary files below a folder. Links and hidden files are left out."""
    room = min(limits.UNPACKED_BYTES, shutil.disk_usage(folder).free // 2)
    try:
        for count, (name, member) in enumerate(_members(path), start=1):
            limits.check(count, limits.FILES, "files or more")
            target = folder.joinpath(*_parts(name))
            target.parent.mkdir(parents=True, exist_ok=True)
            with member, target.open("wb") as file:
                while piece := member.read(_PIECE):
                    if (room := room - len(piece)) < 0:
                        raise _too_large()
                    file.write(piece)
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            "the archive needs a password or an unusual method. Unpack it and name a file inside."
        ) from error
    except _DAMAGE as error:
        raise InputError("the archive is damaged. Download or pack it again.") from error


def data_files(folder: Path) -> list[Path]:
    """Return the unpacked files that may hold data. A Zarr store counts as one."""
    if is_zarr(folder):
        return [folder]
    found = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "__MACOSX")):
            continue
        if path.is_dir():
            found += data_files(path)
        elif not _NOT_DATA.fullmatch(path.name):
            found.append(path)
    return found


def check_zip(archive: zipfile.ZipFile) -> None:
    """Check the limits by the declared sizes, beyond which `zipfile` never reads."""
    limits.check(len(archive.infolist()), limits.FILES, "files")
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise _too_large()


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            check_zip(archive)
            for entry in archive.infolist():
                is_link = entry.external_attr >> 28 == 0xA
                if not (entry.is_dir() or is_link):
                    yield entry.filename, archive.open(entry)
        return
    opener = next((_STREAMS[mark] for mark in _STREAMS if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        is_tar = stream.read(262)[257:] == b"ustar"
        stream.seek(0)
        if not is_tar:
            yield path.stem, stream
            return
        with tarfile.open(fileobj=stream, mode="r:") as bundle:
            for count, item in enumerate(bundle, start=1):
                limits.check(count, limits.FILES, "files or more")
                if item.offset_data + item.size > limits.UNPACKED_BYTES:
                    raise _too_large()
                if item.isfile() and (member := bundle.extractfile(item)):
                    yield item.name, member


def _parts(name: str) -> list[str]:
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not 0 < len(parts) < 50 or ".." in parts or re.match(r"[/\\]|\w:", name):
        raise InputError(
            f"its member {name!r:.80} would be unpacked outside its folder. Pack the files again, "
            "with relative names."
        )
    return [part.replace(":", "_") for part in parts]


def _too_large() -> InputError:
    return InputError(
        f"it unpacks to more than {limits.UNPACKED_BYTES / 1e9:g} GB, or to more than half of the "
        "free scratch space. Unpack it yourself and name a file inside."
    )
