"""The backbone file: a NumPy .npz archive of float arrays and a JSON header, with no pickle."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .backbone import ACTIVATIONS, Backbone

FORMAT = "ptlpinn-backbone"
VERSION = 1

# A wheel carries the backbones inside the package; a checkout keeps them where DVC writes them.
_PACKAGED = Path(__file__).parent / "shipped"
SHIPPED = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "data" / "backbones"


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        with open(scratch, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def save(backbone: Backbone, path: str | os.PathLike[str]) -> None:
    """Write the file, leaving any older one whole if that fails."""
    header = {"format": FORMAT, "version": VERSION}
    for key in ("recipe", "domain", "activations", "layer", "settings"):
        header[key] = getattr(backbone, key)
    arrays = {key: getattr(backbone, key) for key in ("frequencies", "readout", "history")}
    arrays |= {f"weights_{k}": w for k, w in enumerate(backbone.weights)}
    with atomic(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_backbone(source: str | os.PathLike[str]) -> Backbone:
    """Load a backbone by its shipped name, such as "smooth", or from the path of a file."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"backbone must be a shipped name, a path or a Backbone; got {source!r}")
    names = sorted(path.stem for path in SHIPPED.glob("[!.]*.npz"))
    if source in names:
        return shipped(source)
    if not os.path.isfile(source):
        raise ValueError(
            f"backbone must be a file or a shipped name ({', '.join(names)}); got {str(source)!r}"
        )
    return _read(Path(source))


@functools.cache
def shipped(name: str) -> Backbone:
    """A shipped backbone, read once."""
    path = SHIPPED / f"{name}.npz"
    if not path.is_file():
        raise ValueError(f"the backbone {name!r} is missing; `make reproduce` trains it again")
    return _read(path)


def _read(path: Path) -> Backbone:
    content = path.read_bytes()
    foreign = ValueError(f"{path} is not a ptlpinn backbone file; Backbone.save writes those")
    damaged = ValueError(f"{path} is truncated or damaged; copy it again or pretrain it anew")
    if not b"PK\x03\x04".startswith(content[:4]):
        raise foreign
    try:
        archive = np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False)
        if zipfile.ZipFile(io.BytesIO(content)).testzip():
            raise damaged
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError):
        raise damaged from None
    try:
        header = json.loads(archive["header"].tobytes())
        name, version = header["format"], int(header["version"])
    except (KeyError, ValueError, TypeError, AttributeError):
        raise foreign from None
    if name != FORMAT:
        raise foreign
    if version > VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and this ptlpinn reads up to "
            f"{VERSION}; upgrade ptlpinn"
        )
    try:
        backbone = Backbone(
            recipe=header["recipe"],
            domain=tuple(header["domain"]),
            activations=tuple(header["activations"]),
            weights=tuple(archive[f"weights_{k}"] for k in range(2 * len(header["activations"]))),
            frequencies=archive["frequencies"],
            layer=header["layer"],
            readout=archive["readout"],
            history=archive["history"],
            settings=header["settings"],
        )
        probe = backbone.features(*np.ones((len(backbone.domain), 1)))
    except (KeyError, ValueError, TypeError, IndexError):
        raise damaged from None
    if not np.isfinite(probe).all() or not set(backbone.activations) <= set(ACTIVATIONS):
        raise damaged
    return backbone
