#!/bin/sh
# Run mypy on the source. The checkout is itself a package under any folder name, so it is checked
# through links that give it the names it really runs under.
set -eu
mypy=$1 root=$(pwd) links=$(mktemp -d)
trap 'rm -rf "$links"' EXIT
mkdir "$links/qgis_side" "$links/scripts"
ln -s "$root/__init__.py" "$root/plugin" "$links/qgis_side/"
ln -s "$root/plugin/engine" "$links/scripts/clearway"
ln -s "$root"/benchmarks/*.py "$root"/tools/*.py "$links/scripts/"
cd "$links"
"$mypy" --config-file "$root/pyproject.toml" --cache-dir "$root/.mypy_cache" qgis_side scripts/*.py
