"""Run every notebook, and write the figures, the tables and the ledger only if all succeed."""

import importlib.util
import json
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from threading import Event
from typing import Any

from .errata import errata
from .files import check_writable, write
from .gallery import gallery
from .ledger import COLUMNS, OUT_VARIABLE, notebook_folder
from .tables import csv_text

CELL_TIMEOUT = 900
_WIDGET = "application/vnd.jupyter.widget-view+json"
_LONGEST_FOLDER = 75  # bytes; a socket's whole path may have about 104
_MAX_KERNELS = 4  # at once; each holds a copy of the scientific stack


class NotebookError(RuntimeError):
    """A notebook did not run to its end."""


def execute(path: Path, out: Path | None = None, stop: Event | None = None) -> Any:
    """The notebook, run from the top by this very Python; its chapter writes into `out`."""
    import nbformat
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    def check_stop(**_: Any) -> None:
        if stop and stop.is_set():
            raise RuntimeError("stopped")

    environment = {key: value for key, value in os.environ.items() if key not in ("MPLBACKEND", OUT_VARIABLE)}
    environment.update({OUT_VARIABLE: str(out)} if out else {}, OPENBLAS_NUM_THREADS="1")
    short = (
        "/tmp" if os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > _LONGEST_FOLDER else None
    )
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory(dir=short) as sockets:
        # With no folder of kernels to search, "python3" is the interpreter that runs qsym.
        manager = AsyncKernelManager(
            kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
        )
        if os.name == "posix":  # sockets in a private folder, so that no port is opened
            manager.transport, manager.ip = "ipc", str(Path(sockets) / "kernel")
        try:
            notebook = nbformat.read(path, as_version=4)
            client = NotebookClient(
                notebook, manager, timeout=CELL_TIMEOUT, record_timing=False, coalesce_streams=True
            )
            client.on_cell_start = check_stop
            return client.execute(cwd=scratch, env=environment, cleanup_kc=True)
        except Exception as error:
            lines = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip().splitlines() or [type(error).__name__]
            raise NotebookError(f"notebook {path.name} failed: {lines[-1]}") from error


def store(pattern: str = "[0-9]*.ipynb") -> None:
    """Run the notebooks and keep their outputs in them: `make notebooks`."""
    import nbformat

    for path in sorted(notebook_folder().glob(pattern)):
        print(path.name, file=sys.stderr, flush=True)
        notebook = execute(path)
        notebook.metadata.pop("widgets", None)  # a widget lives only as long as its kernel
        for cell in notebook.cells:
            if any(_WIDGET in output.get("data", ()) for output in cell.get("outputs", ())):
                cell.outputs = []
        write(path, nbformat.writes(notebook) + "\n")


def _run_all(paths: list[Path], stage: Path) -> None:
    stop, started = Event(), time.monotonic()
    with ThreadPoolExecutor(min(_MAX_KERNELS, os.cpu_count() or 1)) as pool:
        jobs = {pool.submit(execute, path, stage / path.stem, stop): path for path in paths}
        try:
            for done, job in enumerate(as_completed(jobs), 1):
                job.result()
                elapsed = time.monotonic() - started
                print(
                    f"[{done}/{len(paths)}] {jobs[job].name} ({elapsed:.0f} s)", file=sys.stderr, flush=True
                )
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def rebuild(out: Path) -> None:
    """Rebuild everything into `out`. Files that would not change are left alone."""
    if not all(importlib.util.find_spec(name) for name in ("nbclient", "ipykernel")):
        raise ValueError('rebuilding needs Jupyter: install qsym with its extra, "qsym[notebooks]"')
    check_writable(out)
    paths = sorted(notebook_folder().glob("[0-9]*.ipynb"))
    if not paths:
        raise ValueError("no notebooks were found beside the package")
    print(f"Running {len(paths)} notebooks", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        _run_all(paths, stage)
        files = {Path(*file.parts[-2:]): file.read_bytes() for file in sorted(stage.glob("*/*/*"))}
        parts = [
            {**json.loads(file.read_text(encoding="utf-8")), "notebook": f"{file.parent.name}.ipynb"}
            for file in sorted(stage.glob("*/part.json"))
        ]
    entries = [entry for part in parts for entry in part["entries"]]
    rows = [[entry[column] for column in COLUMNS] for entry in entries]
    files[Path("ledger.csv")] = csv_text([COLUMNS, *rows], guard=False).encode()
    files[Path("errata.md")] = errata(parts).encode()
    files |= {Path(name): text.encode() for name, text in gallery(parts).items()}
    for name, content in files.items():
        write(out / name, content)
    differing = sum(entry["status"] == "differs" for entry in entries)
    print(f"Wrote {len(files)} files to {out}; {differing} of {len(entries)} ledger entries differ")
