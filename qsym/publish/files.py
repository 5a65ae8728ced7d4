"""Atomic writes: a file is written under a temporary name and then renamed, so it is never half written."""

import os
import uuid
from pathlib import Path
from typing import Any

FileName = str | os.PathLike[str]


def as_path(value: Any, name: str) -> Path:
    """Convert the argument called `name` to a Path, or refuse it."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, not {type(value).__name__}")
    return Path(value)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, and leave it untouched if it already holds `content`."""
    data = content.encode() if isinstance(content, str) else content
    if path.is_file() and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written afterwards."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(f"cannot write to {folder}: {existing} is not a writable folder")
