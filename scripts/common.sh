# Sourced by the other scripts. It moves to the project's root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export CMAKE_BUILD_PARALLEL_LEVEL="${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}"
if command -v ccache >/dev/null; then  # The Python package then reuses the library's objects.
  export CMAKE_CXX_COMPILER_LAUNCHER=ccache CCACHE_BASEDIR=$PWD CXX=${CXX:-c++}
fi

# configure DIR [OPTION...]: a directory that exists keeps its generator.
configure() {
  CMAKE_GENERATOR=Ninja cmake -S . -B "$@" --log-level=WARNING \
    -DCMAKE_CXX_COMPILER_LAUNCHER="${CMAKE_CXX_COMPILER_LAUNCHER:-}" >&2
}

# install_python EXTRAS: the package from this checkout, into build/venv.
install_python() {
  [ -x build/venv/bin/pip ] || python3 -m venv build/venv
  echo "Building the Python package" >&2
  build/venv/bin/pip install --quiet --disable-pip-version-check \
    --config-settings=build-dir=build-python ".[$1]" >&2
}
