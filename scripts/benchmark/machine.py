"""What a measured time should say about the machine."""

import platform
import re
from pathlib import Path

from recog.base import simd


def processor() -> str:
    """Its name, and the vector instructions that the kernels use."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.machine()} with {simd.INSTRUCTION_SET}"
