# Sourced by the other scripts: finds QGIS and the libraries, and installs them on Debian 12 or 13.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# QGIS uses the system's Python, which need not be the first on PATH.
PYTHON=${QGIS_PYTHON:-/usr/bin/python3}

# Each entry is a Debian package and, after the colon, the module or (with a slash) the program
# by which it is recognised on other systems.
PLUGIN_NEEDS=(
  qgis:/qgis_process qgis-providers: python3-qgis:qgis
  python3-numpy:numpy python3-scipy:scipy python3-numba:numba python3-geopandas:geopandas
  python3-rasterio:rasterio python3-matplotlib:matplotlib python3-threadpoolctl:threadpoolctl
  libopenblas0-pthread:
)
TEST_NEEDS=(
  python3-pytest:pytest python3-distributed:distributed python3-xarray:xarray
  python3-netcdf4:netCDF4 python3-openpyxl:openpyxl python3-pip:pip python3-venv:venv
  python3-setuptools:setuptools python3-wheel:wheel xvfb:/xvfb-run xauth:/xauth git:/git
)

# require ENTRY...: return once all are present, or exit saying what to install.
require() {
  if is_supported_debian; then install_missing "$@"; else report_missing "$@"; fi
}

is_supported_debian() {
  [ -r /etc/os-release ] || return 1
  case $(. /etc/os-release && echo "${ID:-} ${VERSION_ID:-}") in
    "debian 12" | "debian 13") return 0 ;;
    *) return 1 ;;
  esac
}

install_missing() {
  local entry package missing=() as_root=()
  for entry in "$@"; do
    package=${entry%%:*}
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
      echo "Run this as root, then try again: apt-get install ${missing[*]}" >&2
      exit 1
    fi
    as_root=(sudo)
  fi
  echo "Installing from Debian's packages, which can take a few minutes: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
    --no-install-recommends -o Dpkg::Use-Pty=0 "${missing[@]}" >/dev/null
}

report_missing() {
  local entry sign missing=()
  for entry in "$@"; do
    sign=${entry#*:}
    case $sign in
      "") ;;
      /*) command -v "${sign#/}" >/dev/null || missing+=("${entry%%:*}") ;;
      *) "$PYTHON" -c "import $sign" 2>/dev/null || missing+=("${entry%%:*}") ;;
    esac
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  cat >&2 <<END
This script installs packages only on Debian 12 and 13. Install these with your system's package
manager (the names are Debian's), then run it again:

  ${missing[*]}

If QGIS uses another Python than $PYTHON, set QGIS_PYTHON to it. See docs/install.md.
END
  exit 1
}
