# A clean Debian root to build in, as a distribution does: with the build's own dependencies, as a
# user without privileges, with no network, and with nothing writable but one folder.

need_builder() {
    local suite needs
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    needs=$(sed -n "/^Build-Depends:/,/^[A-Z]/ { s/@RUST_VERSION@/$(workspace_key rust-version)/g; /^ /p }" \
        packaging/deb/control | grep -v '<pkg\.' | sed 's/ <.*>//' | tr -d '\n')
    # What build.sh needs for the rpm and the image.
    needs+=" build-essential, ca-certificates, debugedit, elfutils, rpm"
    builder=$cache/builder-$suite-$(cksum <<<"$needs" | cut -d' ' -f1)
    exclusively builder make_builder "$suite" "$needs"
}

make_builder() {
    local suite=$1 needs=$2 new=$builder.new
    [ ! -d "$builder" ] || return 0
    need debootstrap:debootstrap
    rm -rf --one-file-system "$new"
    debootstrap --variant=minbase "$suite" "$new" >"$cache/builder.log" ||
        fail "debootstrap failed; see $cache/builder.log"
    rm "$new"/var/cache/apt/archives/*.deb
    # From this machine's sources, which have the updates that bring a recent Rust.
    apt-get update -qq || true
    apt-get satisfy -qq --download-only --no-install-recommends -o Debug::NoLocking=true -o APT::Sandbox::User=root \
        -o "Dir::State::status=$new/var/lib/dpkg/status" -o "Dir::Cache=$new/var/cache/apt" "$needs"
    echo '127.0.0.1 localhost' >"$new/etc/hosts"
    mkdir "$new"/{build,debs,opt/{rust,sqlite}}
    mv "$new"/var/cache/apt/archives/*.deb "$new/debs/"
    DEBIAN_FRONTEND=noninteractive unshare --net --pid --fork --mount-proc="$new/proc" chroot "$new" sh -ec '
        apt-get install -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io /debs/*.deb
        rm -r /debs' >"$cache/builder.log" 2>&1 || fail "the build's dependencies didn't install; see $cache/builder.log"
    mv "$new" "$builder"
}

# in_builder FOLDER [NSPAWN_OPTION...] <SCRIPT: runs the script in that folder, which it sees as /build.
in_builder() {
    need systemd-nspawn:systemd-container unshare:util-linux
    need_builder
    mkdir -p "$1/.tmp"
    cat >"$1/.script"
    chown -R nobody "$1"
    systemd-nspawn --quiet --directory "$builder" --read-only --private-network --register=no --keep-unit \
        --resolv-conf=off --timezone=off --console=pipe --as-pid2 --chdir /build \
        --machine "builder-${1##*/}" ${CARGO_BUILD_JOBS:+--setenv "CARGO_BUILD_JOBS=$CARGO_BUILD_JOBS"} \
        --bind "$(realpath "$1"):/build" --bind "$(realpath "$1")/.tmp:/var/tmp" "${@:2}" \
        setpriv --reuid nobody --regid nogroup --clear-groups env HOME=/nonexistent USER=nobody LOGNAME=nobody \
        bash -euo pipefail .script </dev/null
}
