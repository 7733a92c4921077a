"""Writing a file so that a failure leaves an old one as it was."""

from __future__ import annotations

import os
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

# Windows replaces no file that is open. Virus scanners and indexers open new ones for a moment, so
# these pauses, in seconds, come before further tries.
PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)


def is_special(path: str) -> bool:
    """Whether it is a folder, a pipe or a device, which cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def whole_file(path: str) -> Iterator[IO[bytes]]:
    """What is written takes the file's name only once it is whole and on disk."""
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".ncvrs-{os.urandom(8).hex()}")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), path) from None
    finally:
        with suppress(OSError):
            os.chmod(draft, stat.S_IRUSR | stat.S_IWUSR)  # Windows removes no read-only file
        with suppress(OSError):
            os.remove(draft)


def _replace(draft: str, target: str) -> None:
    if sys.platform == "win32":
        for pause in PAUSES:
            with suppress(PermissionError):
                return os.replace(draft, target)
            time.sleep(pause)
        try:
            os.replace(draft, target)
        except PermissionError as error:
            raise OSError(error.errno, "The file is read-only, or open in some program") from None
    else:
        os.replace(draft, target)
