"""`qsym rebuild`: run every notebook, and write the figures, the tables and the ledger only if all succeed.

The notebooks run in parallel, each in a kernel of its own, and write into a temporary staging folder. Their
files are copied from there once the last has finished.
"""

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
from .files import check_writable, write_atomically
from .gallery import gallery
from .ledger import COLUMNS, OUT_VARIABLE, notebook_folder
from .tables import csv_text

CELL_TIMEOUT = 900  # the limit on one cell, in seconds


class NotebookError(RuntimeError):
    """A notebook did not run to its end."""


def execute(path: Path, out: Path | None = None, stop: Event | None = None) -> Any:
    """Run a notebook with this same Python interpreter, and return it with its outputs.

    Its chapter writes files into `out`, if that is given. Once `stop` is set, no further cell is begun.
    """
    import nbformat
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    def check_stop(**_: Any) -> None:
        if stop and stop.is_set():
            raise RuntimeError("stopped")

    environment = {key: value for key, value in os.environ.items() if key not in ("MPLBACKEND", OUT_VARIABLE)}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    if out:
        environment[OUT_VARIABLE] = str(out)
    # The whole path of a Unix socket may have only about 104 bytes.
    too_long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > 75
    socket_parent = "/tmp" if too_long else None
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory(dir=socket_parent) as sockets:
        # With no folder of kernels to search, "python3" is the interpreter that runs qsym.
        kernels = KernelSpecManager(kernel_dirs=[])
        manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=kernels)
        if os.name == "posix":  # sockets in a private folder, so that no port is opened
            manager.transport = "ipc"
            manager.ip = str(Path(sockets) / "kernel")
        try:
            notebook = nbformat.read(path, as_version=4)
            client = NotebookClient(
                notebook, manager, timeout=CELL_TIMEOUT, record_timing=False, coalesce_streams=True
            )
            client.on_cell_start = check_stop
            return client.execute(cwd=scratch, env=environment, cleanup_kc=True)
        except Exception as error:
            message = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).strip()  # without its ANSI colour codes
            last_line = message.splitlines()[-1] if message else type(error).__name__
            raise NotebookError(f"notebook {path.name} failed: {last_line}") from error


def _report(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def store(pattern: str = "[0-9]*.ipynb") -> None:
    """Run the notebooks and keep their outputs in them: `make notebooks`."""
    import nbformat

    widget = "application/vnd.jupyter.widget-view+json"
    for path in sorted(notebook_folder().glob(pattern)):
        _report(path.name)
        notebook = execute(path)
        notebook.metadata.pop("widgets", None)  # a widget lives only as long as its kernel
        for cell in notebook.cells:
            if any(widget in output.get("data", ()) for output in cell.get("outputs", ())):
                cell.outputs = []
        write_atomically(path, nbformat.writes(notebook) + "\n")


def _run_all(paths: list[Path], staging: Path) -> None:
    """Run the notebooks in parallel, each writing into a subfolder. The first failure stops them all."""
    stop = Event()
    started = time.monotonic()
    # At most four kernels at once, since each holds its own copy of the scientific packages in memory.
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        futures = {pool.submit(execute, path, staging / path.stem, stop): path for path in paths}
        try:
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                elapsed = time.monotonic() - started
                _report(f"[{done}/{len(paths)}] {futures[future].name} ({elapsed:.0f} s)")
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
    _report(f"Running {len(paths)} notebooks")
    with tempfile.TemporaryDirectory() as scratch:
        staging = Path(scratch)
        _run_all(paths, staging)
        # A notebook leaves its figures and tables in notebook/paper/, and its record in notebook/part.json.
        exports = sorted(staging.glob("*/*/*"))
        files: dict[str, str | bytes] = {f"{x.parent.name}/{x.name}": x.read_bytes() for x in exports}
        records = [
            {**json.loads(file.read_text(encoding="utf-8")), "notebook": f"{file.parent.name}.ipynb"}
            for file in sorted(staging.glob("*/part.json"))
        ]
    entries = [entry for record in records for entry in record["entries"]]
    rows = [[entry[column] for column in COLUMNS] for entry in entries]
    files["ledger.csv"] = csv_text([COLUMNS, *rows], guard=False)
    files["errata.md"] = errata(records)
    files.update(gallery(records))
    for name, content in files.items():
        write_atomically(out / name, content)
    differing = [entry["status"] for entry in entries].count("differs")
    print(f"Wrote {len(files)} files to {out}; {differing} of {len(entries)} ledger entries differ")
