"""File names that are legal on disk, but that text outputs or GDAL cannot take as they are."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# pyogrio parses a path as a URL, in which ! ends an archive's name, and then encodes it as UTF-8.
_MISREAD = re.compile("[!;?\t\r\n\ud800-\udfff]")
# CP932 decodes most byte pairs, those of other encodings often to these.
_IMPLAUSIBLE = re.compile("[\x80-\x9f\ue000-\uf8ff]")
_STAND_IN = "file"
_IS_WINDOWS = os.name == "nt"


def readable_name(path: str | os.PathLike[str]) -> str:
    r"""The file's name as valid Unicode, for messages and records.

    A name that is not UTF-8 is read as CP932, which a Japanese zip leaves behind. Failing that, the bytes
    that cannot be read become U+FFFD.

    >>> readable_name("data/\udc8fo\udc90\udcb6.csv")
    '出生.csv'
    """
    name = Path(path).name
    try:
        written = name.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:  # Windows allows half a surrogate pair
        return name.encode("utf-8", "replace").decode()
    try:
        return written.decode("utf-8")
    except UnicodeDecodeError:
        japanese = written.decode("cp932", "replace")
    if "\ufffd" in japanese or _IMPLAUSIBLE.search(japanese):
        return written.decode("utf-8", "replace")
    return japanese


def readable_path(path: str | os.PathLike[str]) -> str:
    """The whole path as valid Unicode, each part as :func:`readable_name` gives it."""
    return str(Path(*(readable_name(part) or part for part in Path(path).parts)))


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A new hidden folder, deleted when the block ends.

    On Windows ``tempfile`` would retry for hours where it may not write, and its folder's owner-only
    rights would follow a file that is moved out.

    A program that may have to kill geofert, as the QGIS plugin does, finds the folder by the mark it gave.
    """
    mark = re.sub(r"\W", "", os.environ.get("GEOFERT_RUN_MARK", ""))
    folder = parent / f".geofert-{mark}{secrets.token_hex(8)}"
    folder.mkdir(mode=0o777 if _IS_WINDOWS else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def for_gdal(path: str | os.PathLike[str]) -> Iterator[str]:
    """A path by which pyogrio reads or writes this file, whatever its name and folder are called.

    An awkward path is reached through links in a temporary folder, or copies where links are not allowed.
    What is written there is in its place once the block ends, so open the file itself only after that.
    """
    given = Path(path)
    real = given.parent.resolve() / given.name
    if not _MISREAD.search(str(real)):
        yield str(real)
        return
    with scratch_folder(Path(_plain_temporary_folder())) as temporary:
        folder = temporary / "folder"
        if not _MISREAD.search(real.name) and _link(folder, real.parent):
            yield str(folder / real.name)
        else:
            with _stand_ins(real, temporary) as stand_in:
                yield str(stand_in)


def _plain_temporary_folder() -> str:
    usual = tempfile.gettempdir()
    return "/tmp" if os.name == "posix" and _MISREAD.search(usual) else usual


def _link(link: Path, target: Path) -> bool:
    """Make a symbolic link, if the system lets this user."""
    try:
        link.symlink_to(target, target_is_directory=target.is_dir())
    except OSError:
        return False
    return True


@contextmanager
def _stand_ins(real: Path, folder: Path) -> Iterator[Path]:
    """The file and its companions, such as a shapefile's .dbf, under a plain name in ``folder``."""
    stem = real.name if _MISREAD.search(real.suffix) else real.stem
    copied = {}
    for file in real.parent.iterdir():
        is_companion = file.name in (stem, f"{real.name}-wal") or file.name.startswith(f"{stem}.")
        if is_companion and file.is_file():
            stand_in = folder / (_STAND_IN + file.name.removeprefix(stem))
            if not _link(stand_in, file):
                shutil.copy2(file, stand_in)
                copied[stand_in] = stand_in.stat().st_mtime_ns

    yield folder / (_STAND_IN + real.name.removeprefix(stem))

    for stand_in in folder.iterdir():
        is_written = not stand_in.is_symlink() and stand_in.stat().st_mtime_ns != copied.get(stand_in)
        if is_written:
            shutil.copyfile(stand_in, real.with_name(stem + stand_in.name.removeprefix(_STAND_IN)))
