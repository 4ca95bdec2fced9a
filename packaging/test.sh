#!/usr/bin/env bash
# Checks the packages in dist/: lints them, then installs, uses, upgrades and removes each in a
# throwaway Debian root that has no network, once without systemd running and once under it.
# It needs root.
set -euo pipefail
cd "$(dirname "$0")/.."
. packaging/lib.sh

[ "$(id -u)" = 0 ] || fail "run this as root"
[ -f dist/SHA256SUMS ] || fail "run packaging/build.sh first"
need lintian:lintian rpmlint:rpmlint rpm:rpm debootstrap:debootstrap unshare:util-linux \
    systemd-analyze:systemd systemd-nspawn:systemd-container

echo "== Lint"
(cd dist && sha256sum --check --quiet SHA256SUMS)
lintian --allow-root --fail-on error,warning dist/*.deb
rpmlint --config packaging/rpm/rpmlint.toml dist/*.rpm
# The threshold is in tenths.
systemd-analyze security --offline=true --threshold=13 packaging/conclave-server.service | tail -n1

base=target/test-root
if [ ! -d "$base" ]; then
    echo "== Make a Debian root"
    rm -rf "$base.new"
    debootstrap --variant=minbase --include=systemd,systemd-sysv,dbus,rpm,curl,nginx-light,openssl,iproute2 \
        "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$base.new" >target/debootstrap.log
    mv "$base.new" "$base"
fi

work=$(mktemp -d "$PWD/target/package-test.XXXXXX")
trap 'rm -rf --one-file-system "$work"' EXIT
REVISION=2 DIST=$work/upgrade packaging/build.sh >/dev/null

for format in deb rpm; do
    for init in none systemd; do
        echo "== $format, with $init as init"
        root=$work/root
        cp -a "$base" "$root"
        mkdir "$root/test"
        cp -r dist "$work/upgrade" packaging/test/* "$root/test/"
        if [ $init = none ]; then
            # Its own PID namespace ends whatever the scenario leaves running.
            unshare --net --pid --fork --kill-child --mount-proc="$root/proc" \
                chroot "$root" bash /test/scenario.sh $format >"$root/test/log" 2>&1 || true
        else
            systemctl --quiet --root "$root" link /test/scenario@.service
            timeout 300 systemd-nspawn --quiet --directory "$root" --private-network --register=no \
                --keep-unit --console=passive --boot systemd.wants=scenario@$format.service \
                >"$root/test/console" 2>&1 || true
        fi
        if [ ! -f "$root/test/passed" ]; then
            cat "$root"/test/{console,log} || true
            fail "the scenario failed"
        fi
        grep '^passed: ' "$root/test/log"
        rm -rf --one-file-system "$root"
    done
done
