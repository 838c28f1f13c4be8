"""Finding files, and writing them whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


def as_path(name: str | os.PathLike[str]) -> Path:
    """Return the file that a name stands for. Every input and output is found this way."""
    return Path(os.path.expanduser(os.fsdecode(name)))


def check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work is done, a path that can't be written or would destroy another."""
    outputs, inputs = list(map(as_path, outputs)), list(map(as_path, inputs))
    for place, path in enumerate(outputs):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write")
        if not path.resolve().parent.is_dir():
            raise InputError(f"{path} can't be written: there is no folder {path.parent}")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path} is the input file; write to another name")
        if path.resolve() in [other.resolve() for other in outputs[:place]]:
            raise InputError(f"{path} is named for two outputs; give each its own name")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of ``path`` only if the block succeeds."""
    path = as_path(path)
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
