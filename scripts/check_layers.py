"""Checks that includes run one way between the layers, and that the runtime stands alone."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = [
    *["runtime", "base", "linalg", "data", "model", "control", "identify", "rehearsal"],
    *["logs", "formats", "codegen", "report", "sim", "cli"],
]
# The layer that each public header belongs to.
PUBLIC = {
    "status": "runtime",
    **dict.fromkeys(["error", "matrix", "version"], "base"),
    **dict.fromkeys(["logs"], "data"),
    **dict.fromkeys(["model", "summary", "predict"], "model"),
    **dict.fromkeys(["mpc", "planner"], "control"),
    **dict.fromkeys(["fit"], "identify"),
    **dict.fromkeys(["rehearse"], "rehearsal"),
    **dict.fromkeys(["export"], "codegen"),
    **dict.fromkeys(["systems", "keedmd"], "sim"),
}
RUNTIME_MAY_INCLUDE = {"cmath", "cstddef", "cstdint", "cstring", "limits", "type_traits", "utility"}


# Only src/base/os.cpp may call the operating system.
SYSTEM_HEADER = re.compile(r"sys/.*|(unistd|fcntl|poll|dirent|termios|pthread|windows)\.h|csignal")


def violations(root: Path) -> Iterator[str]:
    for path in sorted([*root.glob("src/**/*.[ch]pp"), *root.glob("include/keedmd/*.hpp")]):
        public = path.parent.name == "keedmd"
        layer = PUBLIC[path.stem] if public else path.relative_to(root).parts[1]
        for mark, name in re.findall(r'^#include ([<"])(.*?)[>"]', path.read_text(), re.MULTILINE):
            folder = name.partition("/")[0] if "/" in name else layer
            if mark == "<":
                heavy = public and ("/" in name or "." in name)
                allowed = name in RUNTIME_MAY_INCLUDE if layer == "runtime" else not heavy
                allowed &= path.name == "os.cpp" or not SYSTEM_HEADER.fullmatch(name)
            else:
                used = PUBLIC[Path(name).stem] if folder == "keedmd" else folder
                exposed = public and folder != "keedmd"
                allowed = LAYERS.index(used) <= LAYERS.index(layer) and not exposed
            if not allowed:
                yield f"{path.relative_to(root)} ({layer}) may not include {name}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parent.parent)) or 0)
