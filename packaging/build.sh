#!/usr/bin/env bash
# Builds a .deb, an .rpm, a tarball and a container image into dist/, with checksums.
#
#   ARCH                  x86_64 or aarch64 [this machine's]
#   PROFILE               release, or dev to reuse the tests' unoptimised build [release]
#   SOURCE_DATE_EPOCH     the time of every file [the last commit's]
#   DEBFULLNAME, DEBEMAIL the packages' maintainer [the last commit's author]
#   REVISION              the packages' revision [1]
#   DIST                  where to put them [dist]
set -euo pipefail
cd "$(dirname "$0")/.."
. packaging/lib.sh
umask 022

command -v cargo >/dev/null || fail "install Rust first"
need cc:build-essential readelf:binutils dpkg-deb:dpkg rpmbuild:rpm gzip:gzip jq:jq

last_commit() { git log -1 --format="$1" 2>/dev/null || fail "outside a git checkout, set $2"; }
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(last_commit %ct SOURCE_DATE_EPOCH)}
export SOURCE_DATE_EPOCH
name=${DEBFULLNAME:-$(last_commit %an DEBFULLNAME)}
email=${DEBEMAIL:-$(last_commit %ae DEBEMAIL)}
revision=${REVISION:-1}
profile=${PROFILE:-release}
arch=${ARCH:-$(uname -m)}
debian_arch=$(debian_arch "$arch")
target=$arch-unknown-linux-gnu
dist=$(realpath -m "${DIST:-dist}")
stage=$PWD/target/stage/$arch
programs=(conclave-server conclavectl)

rustflags=("--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo" "--remap-path-prefix=$PWD=.")
strip="strip"
emulator=()
case $(uname -m)-$arch in
"$arch-$arch") ;;
x86_64-aarch64) . packaging/arm64.sh ;;
*) fail "build for $arch on such a machine" ;;
esac

case $profile in
release) folder=release gzip_level=9 ;;
dev) folder=debug gzip_level=1 ;;
*) fail "PROFILE is release or dev" ;;
esac

# compile FOLDER: leaves both programs in that folder of the stage.
compile() {
    local built=target/package-$arch/$target/$folder program
    if [ "$profile" = dev ] && [ "$arch" = "$(uname -m)" ]; then
        built=target/debug
        # The date would make cargo compile the C code again.
        env -u SOURCE_DATE_EPOCH cargo build --locked --workspace --bins --target-dir target
    else
        # Naming the target keeps the flags from build scripts and macros.
        CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${rustflags[*]}") \
            cargo build --locked --profile "$profile" --target "$target" --target-dir "target/package-$arch"
    fi
    mkdir -p "$stage/$1"
    for program in "${programs[@]}"; do
        "$strip" -o "$stage/$1/$program" "$built/$program"
    done
}

# lay_out PROGRAMS ROOT: what the deb and the rpm share.
lay_out() {
    packaging/install.sh "$stage/$1" "$stage/generated" "$2"
    gzip -9n "$2"/usr/share/man/*/*
}

# archive FOLDER TAR_ARGUMENT...: writes a tar that is the same from one build to the next.
archive() {
    tar --create --directory "$1" --sort=name --mtime="@$SOURCE_DATE_EPOCH" \
        --owner=0 --group=0 --numeric-owner "${@:2}"
}

build_deb() {
    local root=$stage/deb doc=$stage/deb/usr/share/doc/conclave-server
    lay_out dynamic "$root"
    mv "$root"/usr/share/zsh/{site-functions,vendor-completions}
    install -D --mode 644 packaging/deb/lintian-overrides "$root/usr/share/lintian/overrides/conclave-server"
    cp LICENSE "$doc/copyright"
    cp "$stage/dynamic/THIRD-PARTY" "$doc/"
    gzip -9n >"$doc/changelog.Debian.gz" <<END
conclave-server ($version-$revision) unstable; urgency=medium

  * Package version $version.

 -- $name <$email>  $(date -u -R -d "@$SOURCE_DATE_EPOCH")
END
    install -D --target-directory "$root/DEBIAN" packaging/deb/{preinst,postinst,prerm,postrm}
    (cd "$root" && find etc -type f -printf '/%p\n' | sort >DEBIAN/conffiles)
    (cd "$root" && find usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
    cat >"$root/DEBIAN/control" <<END
Package: conclave-server
Version: $version-$revision
Architecture: $debian_arch
Maintainer: $name <$email>
Installed-Size: $(du --summarize --apparent-size -k "$root" | cut -f1)
Depends: libc6 (>= $glibc), libgcc-s1, init-system-helpers (>= 1.62~), passwd | systemd-sysusers
$(<packaging/deb/control)
END
    dpkg-deb --root-owner-group -Zgzip -z$gzip_level --build "$root" "$dist" >/dev/null
}

build_rpm() {
    local root=$stage/rpm linking=dynamic
    # RHEL 9 has glibc 2.34. A newer build machine may link in later symbols.
    dpkg --compare-versions "$glibc" le 2.34 || linking=static
    lay_out $linking "$root"
    install -D --mode 644 --target-directory "$root/usr/share/licenses/conclave-server" \
        LICENSE "$stage/$linking/THIRD-PARTY"
    rpmbuild -bb --quiet --target "$arch" --define "_topdir $stage/rpmbuild" --define "_rpmdir $dist" \
        --define "_binary_payload w$gzip_level.gzdio" --define "tree $root" \
        --define "package_version $version" --define "package_revision $revision" \
        --define "maintainer $name <$email>" \
        --define "day $(LC_ALL=C date -u -d "@$SOURCE_DATE_EPOCH" '+%a %b %d %Y')" \
        packaging/rpm/conclave-server.spec >/dev/null
}

build_tarball() {
    local bundle=conclave-server-$version-$arch-linux-static
    local root=$stage/$bundle
    lay_out static "$stage/tarball"
    mkdir "$root"
    cp -r "$stage"/{static,generated}/* LICENSE README.md docs \
        packaging/{conclave-server.sysusers,compose.yaml,fail2ban-filter.conf} \
        "$stage"/tarball/{etc/conclave,usr/lib/systemd/system,usr/share/conclave-server}/* "$root/"
    gzip -9n "$root"/man/*
    archive "$stage" --mode=go-w,u+w "$bundle" | gzip -n$gzip_level >"$dist/$bundle.tar.gz"
}

. packaging/image/build.sh

rm -rf "$stage"
# By its bare name, as cargo mixes the wrapper's path into the names of symbols.
PATH=$PWD/packaging:$PATH RUSTC_WORKSPACE_WRAPPER=link-static compile static
compile dynamic
packaging/notices.sh "$target" rust >"$stage/dynamic/THIRD-PARTY"
packaging/notices.sh "$target" glibc | cat "$stage/dynamic/THIRD-PARTY" - >"$stage/static/THIRD-PARTY"

version=$("${emulator[@]}" "$stage/static/conclave-server" --version | cut -d' ' -f2)
glibc=$(readelf --version-info "${programs[@]/#/$stage/dynamic/}" | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -n1)
"${emulator[@]}" "$stage/static/conclavectl" generate "$stage/generated" \
    --date "$(date -u -d "@$SOURCE_DATE_EPOCH" +%F)"

mkdir -p "$dist"
# Those of the other architecture stay.
rm -f "$dist"/conclave-server*{"$arch","$debian_arch"}*
build_deb
build_rpm
build_tarball
build_image
(cd "$dist" && sha256sum conclave-server[-_]* | tee SHA256SUMS)
