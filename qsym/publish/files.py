"""Write files whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import Any

FileName = str | os.PathLike[str]


def as_path(value: Any, name: str) -> Path:
    """A file name, given as text or as a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, not {type(value).__name__}")
    return Path(value)


def write(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, and leave it untouched if it already holds `content`."""
    data = content.encode() if isinstance(content, str) else content
    if path.is_file() and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be written afterwards."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise ValueError(f"cannot write to {folder}: {existing} is not a writable folder")
