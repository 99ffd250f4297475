"""Where compiled kernels are kept between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from hhw.pde import problem


def entry_point(function: Callable[..., None]) -> Any:
    """Compile on first call, without the GIL, into the cache."""
    before = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(cache_folder())
        return numba.njit(function, cache=True, nogil=True, error_model="numpy", _nrt=False)
    except (OSError, RuntimeError):  # nowhere to write: compile at each start
        return numba.njit(function, nogil=True, error_model="numpy", _nrt=False)
    finally:
        numba.config.CACHE_DIR = before


def cache_folder() -> Path:
    """A writable folder under `HHW_CACHE_DIR`, or under the user's cache folder.

    It is named after the kernels' sources, since Numba itself watches only the file of the entry point. Numba
    won't read a cache that it can't write, so a read-only one is copied to a temporary folder.
    """
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(problem.__file__)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("HHW_CACHE_DIR") or home / "hhw") / f"numba-{digest}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        copy = Path(tempfile.mkdtemp(prefix="hhw-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for file in folder.glob("*/*.nb?"):
            (copy / file.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(file, copy / file.parent.name / file.name)
        return copy
    return folder
