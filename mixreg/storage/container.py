"""The file: a zip of JSON and plain arrays, which ends with the checksum of all before it."""

import hashlib
import io
import json
import os
import secrets
import shutil
import stat
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Array
from mixreg.errors import InputError, MissingFileError
from mixreg.storage.migrations import FORMAT, refuse_newer

DOCUMENT = "fit.json"
SEAL = b"mixreg sha256 "
DIGEST_LENGTH = 64
LARGE = 2**30  # from twice as many bytes, a member must be declared as ZIP64
# By default a file may unpack to this many bytes, or this many times its size if that is more.
# At the level of compression that `write` uses, even zeros shrink by less.
SIZE_ALWAYS_ALLOWED = 2**28
MOST_EXPANSION = 250


class Contents(NamedTuple):
    document: dict[str, Any]
    arrays: list[Array]


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fsdecode(path)):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Path(os.path.expanduser(name))


def write(path: Any, contents: Contents) -> None:
    """Write beside the target and rename, so that a failure leaves an earlier file as it was."""
    target = Path(os.path.realpath(given := _as_path(path)))
    draft = target.parent / f".mixreg-{secrets.token_hex(8)}.tmp"
    try:
        if os.fsdecode(path).endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            raise InputError(f"{str(given)!r} is a folder or a device. Give the name of a file.")
        if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
            raise InputError(f"{str(given)!r} is read-only. Choose another name.")
        try:
            with open(draft, "x+b") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                _fill(file, contents, zipfile.ZIP_DEFLATED)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
            _sync_folder(target.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else InputError
        raise kind(
            f"{str(given)!r} cannot be written ({error.strerror}). Choose a folder that exists, "
            "has room and may be written to."
        ) from error


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def to_bytes(contents: Contents) -> bytes:
    _fill(file := io.BytesIO(), contents, zipfile.ZIP_STORED)
    return file.getvalue()


def _fill(file: io.BytesIO | io.BufferedRandom, contents: Contents, compression: int) -> None:
    # Members that are opened by name carry no time, so equal fits give equal files.
    with zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
        text = json.dumps(contents.document, allow_nan=False).encode()
        with archive.open(DOCUMENT, "w", force_zip64=len(text) > LARGE) as member:
            member.write(text)
        for number, array in enumerate(contents.arrays):
            with archive.open(
                f"arrays/{number}.npy", "w", force_zip64=array.nbytes > LARGE
            ) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        archive.comment = SEAL + b"0" * DIGEST_LENGTH
    file.truncate(file.seek(-DIGEST_LENGTH, os.SEEK_END))
    file.seek(0)
    digest = hashlib.file_digest(file, "sha256")
    file.seek(0, os.SEEK_END)
    file.write(digest.hexdigest().encode())


def read(path: Any, max_size: int | None = None) -> Contents:
    source = _as_path(path)
    name = repr(str(source))
    try:
        if source.exists() and not source.is_file():
            raise InputError(f"{name} is a folder or a device. Give the name of a saved fit.")
        raw = source.read_bytes()
    except FileNotFoundError as error:
        raise MissingFileError(f"There is no file {name}. Check the path.") from error
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}). Check the path.") from error
    return from_bytes(raw, name, max_size)


def from_bytes(raw: bytes, name: str, max_size: int | None = None) -> Contents:
    _check_size(raw, name, max_size)
    digest = hashlib.sha256(memoryview(raw)[:-DIGEST_LENGTH]).hexdigest().encode()
    document = _document(raw)
    if document is not None:
        refuse_newer(document)  # first, since a later format may be sealed in another way
    if document is None and DOCUMENT.encode() not in raw[:100] and SEAL not in raw[-100:]:
        raise InputError(
            f"{name} is not a file that fit.save() wrote, or it is damaged. Check the path; a "
            "pickle is read with pickle.load."
        )
    damaged = (
        f"{name} is damaged: it was cut short or changed after it was saved. Restore it from a "
        "copy, or fit and save again."
    )
    if document is None or not raw.endswith(SEAL + digest):
        raise InputError(damaged)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            count = len(archive.namelist()) - 1
            return Contents(document, [_array(archive, number) for number in range(count)])
    except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
        raise InputError(damaged) from error


def _check_size(raw: bytes, name: str, max_size: int | None) -> None:
    """Add up the sizes that the archive declares, beyond which zipfile returns nothing."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except Exception:  # as in `from_bytes`, which says what is wrong
        return
    if max_size is None:
        max_size = max(SIZE_ALWAYS_ALLOWED, MOST_EXPANSION * len(raw))
    if size > max_size:
        raise InputError(
            f"{name} would unpack to {size:,} bytes, and the limit is {max_size:,}. If you trust "
            f"the file and have the memory, use load(path, max_size={size})."
        )


def _document(raw: bytes) -> dict[str, Any] | None:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open(DOCUMENT) as member:
            # Without a count, zlib would not stop at the declared size.
            document = json.loads(member.read(archive.getinfo(DOCUMENT).file_size))
    except Exception:  # as in `from_bytes`
        return None
    return document if isinstance(document, dict) and document.get("format") == FORMAT else None


def _array(archive: zipfile.ZipFile, number: int) -> Array:
    with archive.open(f"arrays/{number}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)
