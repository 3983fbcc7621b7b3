"""Having acados_template write its C, out of the user's process."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from mpcgen.backends.acados.installation import Installation
from mpcgen.backends.errors import BuildError

DRIVER = Path(__file__).with_name("driver.py")


def render(installation: Installation, description: bytes) -> dict[str, bytes]:
    """Return the C files and headers of the solvers described, by relative path."""
    environment = os.environ | {
        "ACADOS_SOURCE_DIR": str(installation.root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(installation.template),
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path if entry),
        "MPLBACKEND": "agg",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", str(DRIVER), str(installation.template), str(installation.renderer)]
    with tempfile.TemporaryDirectory(prefix="mpcgen-") as scratch:
        Path(scratch, "description.json").write_bytes(description)
        done = subprocess.run(
            command,
            cwd=scratch,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            last_words = "\n".join(line for line in done.stdout.splitlines() if line[:1].strip())[-1000:]
            raise BuildError(f"acados_template in {installation.template} failed:\n{last_words}")
        result = Path(scratch, "result")
        return {path.relative_to(result).as_posix(): path.read_bytes() for path in sorted(result.rglob("*.[ch]"))}
