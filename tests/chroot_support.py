"""Lets Dask start where /proc is not mounted, as in a bare chroot.

Dask reads its memory and CPU gauges through psutil, and cannot even be imported without them. Here
psutil is pointed at idle readings; the scheduler, the workers and their sockets stay real. As a
script, this runs the module named by its first argument.
"""

import atexit
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import psutil


def supply_gauges():
    """Does nothing on a system that has /proc, or needs none."""
    if not psutil.LINUX or Path(psutil.PROCFS_PATH, "meminfo").exists():
        return
    folder, process = Path(tempfile.mkdtemp()), os.getpid()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    kilobytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 1024
    sizes = dict.fromkeys(["MemTotal", "MemFree", "MemAvailable"], kilobytes)
    sizes |= dict.fromkeys(["Buffers", "Cached", "Shmem", "Active", "Inactive"], 0)
    files = {
        "meminfo": "".join(f"{name}: {size} kB\n" for name, size in sizes.items()),
        "stat": "cpu" + " 0" * 10 + "\nbtime 0\n",
        "diskstats": "",
        "net/dev": "\n\nlo:" + " 0" * 16 + "\n",
        f"{process}/stat": f"{process} (python) R" + " 0" * 49 + "\n",
        f"{process}/statm": "0 " * 7,
        f"{process}/fd/0": "",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    psutil.PROCFS_PATH = str(folder)


supply_gauges()
if __name__ == "__main__":
    del sys.argv[0], sys.path[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
