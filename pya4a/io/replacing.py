"""Replace files atomically: either all the new files reach the disk, or the old ones stay."""

import errno
import os
import secrets
import shutil
import signal
import stat
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pya4a.errors import DataError, FileFormatError
from pya4a.io.files import (
    Identity,
    PathLike,
    as_path,
    identity,
    naming,
    protected_inputs,
    real_path,
    unfinished_marker,
)
from pya4a.wording import listing

_BACKUP_SUFFIX = "old"
_STOP_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of `path` once it is complete."""
    target = as_path(path)
    refuse_replacing([target])
    with naming(path, "write"):
        beside = None if _is_device(target) else real_path(target).parent
        with _work_folder(beside) as work:
            draft = work / target.name
            yield draft
            _commit({target: draft})


@contextmanager
def _removed_on_failure(made: list[Path]) -> Iterator[list[Path]]:
    """If the block fails, remove the empty folders that were `made` for it, in their order."""
    try:
        yield made
    except BaseException:
        with suppress(OSError):
            for each in made:
                each.rmdir()
        raise


@contextmanager
def replacing_in(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder, whose files go into `folder` once all are complete."""
    with _removed_on_failure(prepare_folder(folder)), ExitStack() as stack:
        with naming(folder, "write"):
            work = stack.enter_context(_work_folder(real_path(folder)))
            yield work
            drafts = {folder / draft.name: draft for draft in sorted(work.iterdir())}
        refuse_replacing(list(drafts))
        with naming(folder, "write"):
            _commit(drafts)


@contextmanager
def replacing_tree(folder: Path, earlier: Iterable[str]) -> Iterator[Path]:
    """Yield a temporary folder of folders, whose files go into `folder` once all are complete.

    Those of the `earlier` files, by their paths from `folder`, that are not written again are
    removed in the same step.
    """
    with _removed_on_failure(prepare_folder(folder)) as made, ExitStack() as stack:
        with naming(folder, "write"):
            work = stack.enter_context(_work_folder(real_path(folder)))
        yield work
        files = sorted(path for path in work.rglob("*") if path.is_file())
        drafts = {folder / draft.relative_to(work): draft for draft in files}
        stale = [folder / name for name in earlier if folder / name not in drafts]
        stale = [path for path in stale if path.is_file()]
        refuse_replacing([*drafts, *stale])
        for parent in dict.fromkeys(target.parent for target in drafts):
            made[:0] = prepare_folder(parent)  # An inner folder is removed first.
        with naming(folder, "write"):
            _commit(drafts, stale)


def prepare_folder(folder: Path) -> list[Path]:
    """Make a folder if there is none. Return the folders that were made, the innermost first."""
    real = real_path(folder)
    with naming(folder, "make the folder"):
        missing = [each for each in (real, *real.parents) if not each.exists()]
        real.mkdir(parents=True, exist_ok=True)
        folder.mkdir(parents=True, exist_ok=True)  # The path may pass through others, with "..".
        for each in missing:
            _sync_folder(each.parent)
    return missing


def refuse_input(target: Path) -> None:
    """Refuse to write to a file that was read as an input of this command."""
    source = protected_inputs().get(identity(target))
    if source:
        which = "the input" if source == target else f"the input {source}"
        raise DataError(f"{target} is {which}. Write to another path, so that it is not lost.")


def refuse_replacing(targets: Sequence[Path]) -> None:
    """Refuse inputs, folders, read-only files, and two names for one file."""
    seen: dict[Identity, Path] = {}
    for target in targets:
        refuse_input(target)
    for target in targets:
        with naming(target, "write"):
            try:
                mode = target.stat().st_mode
            except (FileNotFoundError, NotADirectoryError):
                mode = None
        if mode is not None and stat.S_ISDIR(mode):
            raise FileFormatError(f"Cannot write {target}: it is a folder.")
        # Check the mode too, since a rename ignores it and an administrator may write to any file.
        if mode is not None and not (mode & 0o222 and os.access(target, os.W_OK)):
            advice = "Allow writing, or give another path."
            raise FileFormatError(f"Cannot write {target}: it is read-only. {advice}")
        other = seen.setdefault(identity(target), target)
        if other is not target and not _is_device(target):
            raise FileFormatError(
                f"{other} and {target} are the same file, so one would overwrite the other."
            )


def sync(file: BinaryIO) -> None:
    """Wait until what was written is on the disk, where the file system can do that."""
    file.flush()
    _sync_descriptor(file.fileno())


def _sync_descriptor(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):
            raise


def _sync_file(path: Path) -> None:
    with path.open("rb+") as file:  # Windows syncs only what is open for writing.
        sync(file)


def _sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:  # Windows cannot open a folder.
        return
    try:
        _sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def _is_device(path: Path) -> bool:
    """Tell whether a path is a terminal, a pipe or the like, which must never be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


class _UndoError(FileFormatError):
    """The old files could not be put back, so their copies must not be removed."""


@contextmanager
def _work_folder(parent: Path | None) -> Iterator[Path]:
    """Yield a hidden folder in `parent`, or else in the system's temporary folder."""
    work = (parent or Path(tempfile.gettempdir())) / f".{secrets.token_hex(6)}.tmp"
    # On Windows, a file would keep a private folder's permissions when it is moved out.
    work.mkdir(0o700 if os.name == "posix" else 0o777)
    is_needed = False
    try:
        yield work
    except _UndoError:
        is_needed = True
        raise
    finally:
        if not is_needed:
            shutil.rmtree(work, ignore_errors=True)


class _Replacement:
    """One draft and the file that it replaces, which lie on the same file system."""

    def __init__(self, draft: Path, target: Path) -> None:
        self.draft, self.target = draft, target
        self.old = target.stat() if target.exists() else None
        self.backup = draft.with_name(f"{draft.name}.{_BACKUP_SUFFIX}")
        # A rename would leave the file's other hard links with the old content.
        self.in_place = self.old is not None and self.old.st_nlink > 1
        _sync_file(draft)
        if self.old is not None and not self.in_place:
            self._copy_permissions(self.old)

    def _copy_permissions(self, old: os.stat_result) -> None:
        if hasattr(os, "chown"):
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):  # Only an administrator can change a file's owner.
                    os.chown(self.draft, owner, group)
        with suppress(PermissionError):  # Some file systems have no modes.
            shutil.copystat(self.target, self.draft)
        os.utime(self.draft)

    def back_up(self) -> None:
        if self.old is None:
            return
        if not self.in_place:
            with suppress(OSError):  # Some file systems have no hard links.
                self.backup.hardlink_to(self.target)
                return
        shutil.copy2(self.target, self.backup)
        _sync_file(self.backup)

    def undo(self) -> None:
        if not self.in_place and self.draft.exists():  # It was never renamed.
            return
        if self.old is None:
            self.target.unlink()
        else:
            self.install(self.backup)

    def install(self, source: Path | None = None) -> None:
        """Put the draft, or another file, in the target's place."""
        source = source or self.draft
        if not self.in_place:
            source.replace(self.target)
            return
        # Truncate last, so that the old content can still be put back if the disk is full.
        with source.open("rb") as content, self.target.open("rb+") as file:
            shutil.copyfileobj(content, file)
            file.truncate()
            sync(file)


class _Removal:
    """A file that is to go. It waits in a work folder until all the replacements are made."""

    in_place = False

    def __init__(self, target: Path, work: Path) -> None:
        self.target, self.backup = target, work / f"{target.name}.{_BACKUP_SUFFIX}"

    def back_up(self) -> None:
        """The file is its own backup."""

    def install(self) -> None:
        self.target.replace(self.backup)

    def undo(self) -> None:
        if os.path.lexists(self.backup):
            self.backup.replace(self.target)


_Change: TypeAlias = _Replacement | _Removal


def _commit(drafts: dict[Path, Path], stale: Sequence[Path] = ()) -> None:
    """Move each draft to its target, and remove the `stale` files."""
    with ExitStack() as stack:
        replacements: list[_Change] = []
        for target in stale:
            place = real_path(target.parent)
            replacements.append(
                _Removal(place / target.name, stack.enter_context(_work_folder(place)))
            )
        for target, draft in drafts.items():
            if _is_device(target):
                with draft.open("rb") as content, target.open("wb") as device:
                    shutil.copyfileobj(content, device)
                continue
            real = real_path(target)
            if real.parent != draft.parent.parent:  # A link may lead to another file system.
                work = stack.enter_context(_work_folder(real.parent))
                draft = Path(shutil.copyfile(draft, work / draft.name))
            replacements.append(_Replacement(draft, real))
        with _stops_deferred():
            if len(replacements) == 1 and not replacements[0].in_place:
                replacements[0].install()
            else:
                _apply_all(replacements)
            for each in replacements:
                marker = unfinished_marker(each.target)
                if os.path.lexists(marker):
                    marker.unlink()
            _sync_folders(replacements)
            stack.close()


def _apply_all(replacements: list[_Change]) -> None:
    """Replace several files, and put the old ones back if any replacement fails.

    A crash cannot be undone, so marker files stop anyone from reading what it leaves.
    """
    markers, begun = [], []
    try:
        for each in replacements:
            each.back_up()
            marker = unfinished_marker(each.target)
            if not marker.exists():
                markers.append(marker)
                marker.write_text(_marker_text(each), "utf-8", "replace")
        _sync_folders(replacements)
        for each in replacements:
            begun.append(each)
            each.install()
        _sync_folders(replacements)
    except BaseException:
        _undo(begun)
        for marker in markers:
            marker.unlink(missing_ok=True)
        raise


def _undo(begun: list[_Change]) -> None:
    failed = []
    for each in reversed(begun):
        try:
            each.undo()
        except OSError:
            failed.append(each)
    if failed:
        raise _UndoError(
            f"Writing failed, and {listing(each.target.name for each in failed)} could not be put "
            f"back. The old files are in {failed[0].backup.parent}, and end in .{_BACKUP_SUFFIX}."
        )


def _marker_text(replacement: _Change) -> str:
    return (
        f"pya4a was stopped while it wrote {replacement.target.name}.\n"
        f"Write the data again, or take the old files, which end in .{_BACKUP_SUFFIX}, from "
        f"{replacement.backup.parent} and remove the files that end in .unfinished.\n"
    )


def _sync_folders(replacements: list[_Change]) -> None:
    for folder in {each.target.parent for each in replacements}:
        _sync_folder(folder)


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and requests to end the process until the block is over."""
    received: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in _STOP_SIGNALS:
                    handler = signal.getsignal(number)
                    if handler is not None:
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, _: received.append(number))
            yield
    finally:
        for each in received:
            signal.raise_signal(each)
