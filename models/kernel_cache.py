"""Machine code on disk. This is the one module that relies on Numba's internals.

Numba's own cache would run stale code (see `fingerprint.py`), and fails on a damaged file.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from adp.disk import write_files
from adp.errors import InputError
from adp.models.fingerprint import fingerprint

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each fingerprint, which opens with a checksum of the rest.

    A file that is missing, damaged or cannot be written costs a compilation, and nothing else.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel as compiled earlier for these argument types, or None."""
        # Whatever a new Numba has changed in here, compiling afresh is the way out.
        with contextlib.suppress(Exception):
            for path in self._paths(signature):
                if code := _intact_content(path):
                    context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the machine code in the first folder that takes it."""
        with contextlib.suppress(Exception):
            if compiled.library.has_dynamic_globals:  # It holds addresses of this process.
                return
            code = dumps(compiled._reduce())
            for path in self._paths(signature):
                with contextlib.suppress(OSError, InputError):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_files({path: hashlib.sha256(code).digest() + code})
                    return

    def _paths(self, signature: Any) -> list[Path]:
        """In NUMBA_CACHE_DIR if that is set, else beside the source; then in the user's cache."""
        function = self._kernel.py_func
        config = numba.config
        toolchain = (
            *(sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            *(self._kernel.targetctx.codegen().magic_tuple(), config.BOUNDSCHECK, int(config.OPT)),
        )
        name = f"{function.__name__}-{fingerprint(self._kernel, signature, toolchain)}.nbc"
        beside_source = Path(function.__code__.co_filename).parent / "__pycache__"
        own = AppDirs(appname="adp", appauthor=False).user_cache_dir
        return [Path(os.environ.get("NUMBA_CACHE_DIR") or beside_source, name), Path(own, name)]


def _intact_content(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == stored[:_CHECKSUM_BYTES] else None
