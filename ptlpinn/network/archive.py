"""The backbone file: a NumPy .npz archive of float arrays and a JSON header, with no pickle."""

from __future__ import annotations

import contextlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypedDict

import numpy as np

FORMAT = "ptlpinn-backbone"
VERSION = 1


class Header(TypedDict):
    """What a file says of its backbone, beside the name and version of the format."""

    recipe: str
    domain: list[float]
    activations: list[str]
    layer: float
    settings: dict[str, object]


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        with open(scratch, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], header: Header, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the file, leaving any older one whole if that fails."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    with atomic(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


def damaged(path: Path) -> ValueError:
    """The error for a file of ours that cannot be used."""
    return ValueError(f"{path} is truncated or damaged; copy it again or pretrain it anew")


def read(path: Path) -> tuple[Header, Mapping[str, np.ndarray]]:
    """The header and the arrays, neither of them checked yet."""
    content = path.read_bytes()
    foreign = ValueError(f"{path} is not a ptlpinn backbone file; Backbone.save writes those")
    if not b"PK\x03\x04".startswith(content[:4]):
        raise foreign
    try:
        archive = np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False)
        if zipfile.ZipFile(io.BytesIO(content)).testzip():
            raise damaged(path)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError):
        raise damaged(path) from None
    try:
        header = json.loads(archive["header"].tobytes())
        name = header["format"]
        version = int(header["version"])
    except (KeyError, ValueError, TypeError, AttributeError):
        raise foreign from None
    if name != FORMAT:
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and this ptlpinn reads up to "
            f"{VERSION}; upgrade ptlpinn"
        )
    return header, archive
