"""Imitates Windows, where a file that is open can be neither renamed, replaced nor removed."""

import errno
import os
from contextlib import suppress


def is_open(path):
    with suppress(OSError):
        wanted = os.stat(path)
        for handle in range(3, 512):
            with suppress(OSError):
                if os.path.samestat(os.fstat(handle), wanted) and os.path.isfile(path):
                    return True
    return False


def lock_open_files(patch=setattr):
    """`patch` is `setattr`, or that of pytest's `monkeypatch`."""

    def guarded(change):
        def call(*paths, **options):
            for path in paths:
                if is_open(path):
                    raise PermissionError(errno.EACCES, "The file is being used", str(path))
            return change(*paths, **options)

        return call

    for name in ("replace", "rename", "remove", "unlink"):
        patch(os, name, guarded(getattr(os, name)))
