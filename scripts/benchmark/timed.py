"""Run a command on some cores, and write what it used: python -S timed.py REPORT CORES COMMAND...

Linux starts a process's peak memory at its parent's size. So the parent is this small program.
"""

import json
import os
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    report, cores, *command = sys.argv[1:]
    os.sched_setaffinity(0, map(int, cores.split(",")))
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    used = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": usage.ru_maxrss * 1024 / 1e6,
    }
    Path(report).write_text(json.dumps(used))
    sys.exit(os.waitstatus_to_exitcode(status))
