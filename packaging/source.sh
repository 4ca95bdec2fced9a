#!/usr/bin/env bash
# Makes the source tarball in dist/, and prints its path. It holds the files that git tracks, the
# crates that a build for Linux needs, and the recipes for a .deb and an .rpm.
#
#   VENDOR                no, to leave the crates out [yes]
#   DEBFULLNAME, DEBEMAIL the packages' maintainer [the last commit's author]
#   REVISION              the packages' revision [1]
#   DIST                  where to put it [dist]
set -euo pipefail
cd "$(dirname "$0")/.."
. packaging/lib.sh
. packaging/source/crates.sh
. packaging/source/recipes.sh
umask 022
export LC_ALL=C.UTF-8

[ -e .git ] || fail "the source tarball is made from a git checkout, and this is none"
command -v cargo >/dev/null || fail "install Rust first"
need git:git gzip:gzip jq:jq

version=$(workspace_key version)
revision=${REVISION:-1}
maintainer="${DEBFULLNAME:-$(git log -1 --format=%an)} <${DEBEMAIL:-$(git log -1 --format=%ae)}>"
day=$(release_day)
SOURCE_DATE_EPOCH=$(date -u -d "$day" +%s)
name=conclave-server-$version
tarball=$(realpath -m "${DIST:-dist}/$name.tar.gz")

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/$name"
git ls-files -z | tar --create --null --files-from - | tar --extract --directory "$work/$name"
cd "$work/$name"

case ${VENDOR:=yes} in
yes) vendor_crates ;;
no) ;;
*) fail "VENDOR is yes or no, not '$VENDOR'" ;;
esac
complete_recipes

mkdir -p "$(dirname "$tarball")"
archive "$work" --mode=u+w,go-w,a+rX "$name" | gzip -n >"$work/tarball"
mv "$work/tarball" "$tarball"
echo "$tarball"
