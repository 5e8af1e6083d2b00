"""Puts the licence of everything that an unpacked wheel carries into it, from Debian's records.

python scripts/add_licences.py FOLDER
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

# What is compiled into the module, and so leaves no file of its own.
COMPILED_IN = [
    *["libcli11-dev", "libeigen3-dev", "libfast-float-dev", "libjs-chart.js", "libutfcpp-dev"],
    "nlohmann-json3-dev",
]
COMMON = Path("/usr/share/common-licenses")


def dpkg_query(*words: str) -> str:
    return subprocess.run(["dpkg-query", *words], check=True, capture_output=True, text=True).stdout


def bundled_packages(wheel: Path) -> Iterator[str]:
    for library in wheel.glob("keedmd.libs/*"):
        original = re.sub(r"-[0-9a-f]{8}(?=[.-])", "", library.name)  # auditwheel adds a hash.
        yield dpkg_query("--search", f"*/{original}").partition(":")[0]


def main(wheel: Path) -> None:
    (metadata,) = wheel.glob("*.dist-info")
    folder = metadata / "licenses" / "third-party"
    folder.mkdir(parents=True)
    sources = ["Package, and the Debian source package and version that it was built from"]
    for package in sorted({*COMPILED_IN, *bundled_packages(wheel)}):
        text = Path("/usr/share/doc", package, "copyright").read_bytes()
        (folder / f"{package}.txt").write_bytes(text)
        for licence in COMMON.iterdir():  # Debian's records refer to these, and do not quote them.
            if bytes(licence) in text:
                shutil.copy(licence, folder)
        form = "${Package}: ${source:Package} ${source:Version}\n"
        sources.append(dpkg_query("--show", f"--showformat={form}", package).splitlines()[0])
    (folder / "SOURCES.txt").write_text("\n".join(sources) + "\n")

    nanobind = distribution("nanobind")
    licences = [file for file in nanobind.files or [] if file.name.startswith("LICENSE")]
    (folder / "nanobind.txt").write_text("\n".join(file.read_text() for file in licences))
    # nanobind compiles in a hash map, whose licence heads its source.
    header = Path(str(nanobind.locate_file("nanobind/ext/robin_map/include/tsl/robin_map.h")))
    (folder / "robin-map.txt").write_text(header.read_text().partition("*/")[0] + "*/\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
