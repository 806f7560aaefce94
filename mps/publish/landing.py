"""Replace the output folder in one step.

The new folder is built beside the old one, with links to whatever mps did not write there, and then they swap names.
`.mps-files.json` in the folder says which files are ours to replace.
"""

import contextlib
import ctypes
import errno
import json
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from mps.errors import ConfigError, InputError
from mps.files import sync_folder, try_lock
from mps.sources.listing import ENTITIES_FOLDER

MANIFEST = ".mps-files.json"
FORMAT = 1

_ENTITY_FILE = re.compile(rf"{ENTITIES_FOLDER}/[0-9a-f]{{40}}\.xml")
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_CANNOT_EXCHANGE = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM)
_libc = ctypes.CDLL(None, use_errno=True)


class Output:
    def __init__(self, configured: Path) -> None:
        self.folder = Path(os.path.realpath(configured))
        self.staging, self._retired, self._lock = (
            self.folder.parent / f".{self.folder.name}.{suffix}" for suffix in ("new", "old", "lock")
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, and clear up after one that was killed."""
        if os.path.ismount(self.folder) or (self.folder.exists() and not self.folder.is_dir()):
            cause = "is a mount point or a file, so it cannot be replaced in one step"
            raise ConfigError(self.folder, cause, "Set output to a folder; on a volume, one inside it.")
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        lock = try_lock(self._lock)
        if lock is None:
            raise InputError(self.folder, "another mps publish is writing it", "Wait for that run to end.", code="busy")
        with lock:
            self._clear_up()
            try:
                yield
            finally:
                self._clear_up()

    def check_names(self, names: list[str]) -> None:
        """Refuse to publish under a name that someone else's file has."""
        ours = self._our_names(self.folder)
        taken = [name for name in names if name not in ours]
        if ENTITIES_FOLDER in taken and _is_folder(self.folder / ENTITIES_FOLDER):  # it can be shared
            taken.remove(ENTITIES_FOLDER)
            taken += filter(_ENTITY_FILE.fullmatch, self._foreign(self.folder))
        for name in taken:
            if os.path.lexists(self.folder / name):
                cause = "was not written by mps, which would replace it"
                raise ConfigError(self.folder / name, cause, "Move it away, or publish into another folder.")

    def begin(self) -> None:
        self.staging.mkdir()
        if self.folder.is_dir():
            _copy_access(self.folder, self.staging)

    def write(self, name: str, data: bytes) -> None:
        """A file that has not changed keeps its time."""
        old = self.folder / name
        if old.is_file() and old.stat().st_size == len(data) < 1 << 20 and old.read_bytes() == data:
            link_or_copy(old, self.staging / name)
            return
        with (self.staging / name).open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def land(self) -> None:
        names = sorted(path.name for path in self.staging.iterdir())
        self.write(MANIFEST, json.dumps({"format": FORMAT, "files": names}, indent=1).encode())
        self._carry_over(self.folder, self.staging)
        if ENTITIES_FOLDER in names:
            _sync_file_system(self.staging)  # far cheaper than an fsync for each of thousands of files
        sync_folder(self.staging)
        if not self.folder.exists():
            self.staging.rename(self.folder)
        elif _exchange(self.staging, self.folder):
            self._carry_over(self.staging, self.folder)  # anything put there in the last moment
        else:  # for an instant there is no folder, but never a mixed one
            self.folder.rename(self._retired)
            self.staging.rename(self.folder)
            self._carry_over(self._retired, self.folder)
        sync_folder(self.folder.parent)

    def _clear_up(self) -> None:
        if self._retired.exists() and not self.folder.exists():
            self._retired.rename(self.folder)
        for leftover in (self.staging, self._retired):
            if leftover.exists():
                shutil.rmtree(leftover)

    def _carry_over(self, old: Path, new: Path) -> None:
        for name in self._foreign(old):
            if os.path.lexists(new / name):
                continue
            (new / name).parent.mkdir(exist_ok=True)
            if _is_folder(old / name):
                (new / name).mkdir()
                _copy_access(old / name, new / name)
            else:
                link_or_copy(old / name, new / name)

    def _foreign(self, folder: Path) -> list[str]:
        """Everything under the folder that is not ours, parents first."""
        ours = self._our_names(folder) | {MANIFEST}
        has_entities = ENTITIES_FOLDER in ours
        names = _names_under(folder, "") if folder.is_dir() else ()
        return [name for name in names if name not in ours and not (has_entities and _ENTITY_FILE.fullmatch(name))]

    @staticmethod
    def _our_names(folder: Path) -> set[str]:
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if manifest["format"] > FORMAT:
                raise ConfigError(folder, "was published by a newer mps", "Upgrade mps, or use another folder.")
            return set(map(str, manifest["files"]))
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return set()


def link_or_copy(old: Path, new: Path) -> None:
    try:
        os.link(old, new, follow_symlinks=False)
    except (OSError, NotImplementedError):  # another owner's file, or a file system without links
        shutil.copy2(old, new, follow_symlinks=False)


def _names_under(folder: Path | str, prefix: str) -> Iterator[str]:
    with os.scandir(folder) as entries:
        for entry in entries:
            yield prefix + entry.name
            if entry.is_dir(follow_symlinks=False):
                yield from _names_under(entry.path, f"{prefix}{entry.name}/")


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _copy_access(old: Path, new: Path) -> None:
    """Owner, mode, ACLs and labels, as far as this user may set them."""
    status = old.stat()
    for owner in (-1, status.st_uid):
        with contextlib.suppress(PermissionError):
            os.chown(new, owner, status.st_gid)
    shutil.copystat(old, new)


def _exchange(one: Path, other: Path) -> bool:
    """False where the system cannot swap two names at once, as on NFS."""
    if not hasattr(_libc, "renameat2"):
        return False
    if _libc.renameat2(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0:
        return True
    if (number := ctypes.get_errno()) in _CANNOT_EXCHANGE:
        return False
    raise OSError(number, os.strerror(number), str(other))


def _sync_file_system(folder: Path) -> None:
    if not hasattr(_libc, "syncfs"):
        os.sync()
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if _libc.syncfs(descriptor) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), str(folder))
    finally:
        os.close(descriptor)
