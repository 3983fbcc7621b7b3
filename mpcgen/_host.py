"""All that mpcgen does differently on Windows and on POSIX systems. C has its own `#if`s."""

from __future__ import annotations

import contextlib
import errno
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import IO, Any

WINDOWS = sys.platform == "win32"
LIBRARY = ".dll" if WINDOWS else ".so"  #: the suffix of a shared library
PROGRAM = ".exe" if WINDOWS else ""
STACK = 2_000_000 if WINDOWS else None  #: bytes in each thread of python.exe; elsewhere the user sets it

_PATIENCE = 2.0  # seconds for which a virus scanner, an indexer or a reader may hold a file open
_TO_JOIN_A_JOB = 0x0101  # the rights PROCESS_SET_QUOTA and PROCESS_TERMINATE
_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in "123456789")}


def architecture() -> str:
    """Name the processor for which this Python was built. Windows also runs those of others."""
    if WINDOWS:
        return {"win-amd64": "x86_64", "win-arm64": "aarch64"}.get(sysconfig.get_platform(), "x86")
    return platform.machine().lower()


@cache
def processor() -> str:
    """Return text that changes when the processor does."""
    try:
        first = Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace").partition("\n\n")[0]
    except OSError:
        return platform.processor()
    return " ".join(line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU part")))


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    """Return where this user's caches of mpcgen belong."""
    variable, usual = ("LOCALAPPDATA", "~/AppData/Local") if WINDOWS else ("XDG_CACHE_HOME", "~/.cache")
    folder = os.environ.get(variable) or os.path.expanduser(usual)  # noqa: PTH111 (never raises)
    return Path(folder, "mpcgen").absolute()


def is_device(name: str) -> bool:
    """Whether this system takes a file of this name, with any suffix, for a device."""
    return WINDOWS and name.lower() in _DEVICES


def is_broken_pipe(error: OSError) -> bool:
    """Whether an error says that the reader of standard output has gone. Windows calls that an invalid argument."""
    if WINDOWS and error.errno == errno.EINVAL and error.filename is None:
        try:
            os.write(sys.stdout.fileno(), b"\n")
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def split_words(command: str) -> list[str]:
    """Split a command line. On Windows a backslash is part of a path, and only double quotes group words."""
    if not WINDOWS:
        return shlex.split(command)
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters, words.escape, words.quotes = True, "", "", '"'
    return list(words)


def join_words(words: Sequence[str]) -> str:
    """Write a command as the user would type it."""
    return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)


@contextlib.contextmanager
def locked(file: IO[Any]) -> Iterator[None]:
    """Wait for the sole lock on an open file. The system frees it if this process dies."""
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        while True:  # the waiting form gives up after ten seconds, and does not heed Ctrl-C
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                break
            except OSError as error:
                if error.errno != errno.EACCES:
                    raise
                time.sleep(0.05)
        try:
            yield
        finally:
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def replace(source: Path, target: Path) -> None:
    """Move a file or a folder into place. Windows refuses that while another process has either open."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if not WINDOWS or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that an interruption, or a full disk, leaves the old one in place."""
    with replacing(path) as partial:
        partial.write_bytes(content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file to write, which then takes the place of `path` unless something was raised."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.mpcgen-partial")
    try:
        yield partial
        replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def discard(path: Path, aside: Path) -> None:
    """Get rid of a file. Windows cannot delete a library that is loaded, but can move it into the folder `aside`."""
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        if not WINDOWS:
            raise
        aside.mkdir(exist_ok=True)
        replace(path, aside / uuid.uuid4().hex[:12])


def discard_folder(folder: Path, aside: Path) -> None:
    """Get rid of a folder as far as can be, and of what was moved `aside` earlier and is free by now."""
    shutil.rmtree(folder, ignore_errors=True)
    if WINDOWS:
        shutil.rmtree(aside, ignore_errors=True)
        for path in [path for path in folder.rglob("*") if path.is_file()]:
            with contextlib.suppress(OSError):
                discard(path, aside)
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def temporary_folder() -> Iterator[Path]:
    """Make a folder that goes away afterwards, even if a library in it has been loaded."""
    folder = Path(tempfile.mkdtemp(prefix="mpcgen-"))
    try:
        yield folder
    finally:
        discard_folder(folder, folder.with_name("mpcgen-loaded"))


if sys.platform == "win32":

    @contextlib.contextmanager
    def process_tree(command: Sequence[str], **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
        """Start a command. If it still runs at the end, stop it with all that it has started."""
        import ctypes

        kernel = ctypes.WinDLL("kernel32")
        kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = ctypes.c_void_p
        words = [shutil.which(command[0]) or command[0], *command[1:]]  # Windows itself would find no .bat file
        process = subprocess.Popen(words, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP, **streams)
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        handle = ctypes.c_void_p(kernel.OpenProcess(_TO_JOIN_A_JOB, False, process.pid))
        try:
            kernel.AssignProcessToJobObject(job, handle)  # its children then belong to the job too
            yield process
        finally:
            if process.poll() is None:
                kernel.TerminateJobObject(job, 1)
                process.kill()
                process.wait()
            kernel.CloseHandle(handle)
            kernel.CloseHandle(job)

else:

    @contextlib.contextmanager
    def process_tree(command: Sequence[str], **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
        """Start a command. If it still runs at the end, stop it with all that it has started."""
        process = subprocess.Popen(command, start_new_session=True, **streams)
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
