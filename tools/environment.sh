# Sourced by the tools that need packages. Set PYTHON to choose the interpreter.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
  local name
  for name in ${PYTHON:-python3 python3.11 python3.12 python3.13 python3.14}; do
    if "$name" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "Found no Python 3.11 or later with venv. Install one (on Debian: python3-venv), or set PYTHON." >&2
  return 1
}

# use_environment NAME PIP_ARGUMENTS...: puts .venv-NAME first on the PATH, and makes it if it is out of date.
use_environment() {
  local venv=$root/.venv-$1 python wanted
  shift
  wanted=$({ echo "$root $*"; cat "$root/pyproject.toml" "$root/tools/requirements.txt"; } | cksum)
  if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ] || ! "$venv/bin/python" -c '' 2>/dev/null; then
    python=$(find_python)
    echo "Installing into $venv" >&2
    "$python" -m venv --clear "$venv"
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --no-compile --disable-pip-version-check "$@" >&2)
    echo "$wanted" > "$venv/installed"
  fi
  export PATH=$venv/bin:$PATH
  unset PYTHONDONTWRITEBYTECODE  # pip compiled nothing, so each module is compiled when first used
}

use_development_environment() {
  use_environment test --requirement tools/requirements.txt --editable '.[all]'
}
