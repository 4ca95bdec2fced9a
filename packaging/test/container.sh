# The image under podman, as docs/install/container.md describes it. ../test.sh runs this in a network
# namespace that has only loopback, which the containers share as their "host" network.
#
#   container.sh ARCHIVE DEMO WORK
. packaging/test/checks.sh
archive=$1 demo=$2
export TMPDIR=$3
ip link set lo up

# A store of its own, and settings that also work inside another container.
export CONTAINERS_CONF=$TMPDIR/containers.conf CONTAINERS_STORAGE_CONF=$TMPDIR/storage.conf
cat >"$CONTAINERS_CONF" <<END
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
http_proxy = false
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
tmp_dir = "$TMPDIR/engine"
[network]
network_config_dir = "$TMPDIR/networks"
END
run_root=$(mktemp -d /run/conclave-test.XXXXXX)
cat >"$CONTAINERS_STORAGE_CONF" <<END
[storage]
driver = "vfs"
graphroot = "$TMPDIR/store"
runroot = "$run_root"
END
clean_up() {
    podman logs --tail 20 conclave 2>/dev/null || true
    podman rm --all --force --time 0 >/dev/null
    jobs -p | xargs -r kill
    rm -rf "$run_root"
}
trap clean_up EXIT

podman load --quiet --input "$archive"
image=localhost/conclave-server:latest
options=(--pull never --network host --read-only --read-only-tmpfs=false --cap-drop all
    --volume conclave:/var/lib/conclave)
ctl() { podman exec conclave conclavectl "$@"; }

start() {
    podman run --detach --name conclave --restart always --stop-timeout 30 "${options[@]}" \
        --env CONCLAVE_LISTEN_ADDRESS=127.0.0.1 --env CONCLAVE_TRUSTED_PROXIES=127.0.0.1 "$image"
    await podman healthcheck run conclave
}

stop() {
    podman stop --time 60 conclave
    [ "$(podman inspect --format '{{.State.ExitCode}}' conclave)" = 0 ]
    podman rm conclave
}

# Takes away what a power cut would, and then runs the command of podman's own unit.
boot_again() {
    local id monitor
    read -r id monitor <<<"$(podman inspect --format '{{.Id}} {{.State.ConmonPid}}' conclave)"
    kill -KILL "$monitor"
    runc delete --force "$id"
    rm -rf "${run_root:?}"/* "$TMPDIR/engine"
    # It holds podman's locks. The mount is this namespace's own.
    mount -t tmpfs tmpfs /dev/shm
    refused ctl health
    LOGGING='' sh -c "$(sed -n 's/^ExecStart=//p' /lib/systemd/system/podman-restart.service)"
    await podman healthcheck run conclave
}

start
pid=$(podman inspect --format '{{.State.Pid}}' conclave)
grep -q '^Uid:\s*65532\s' "/proc/$pid/status"
grep -q ' / ro,' "/proc/$pid/mountinfo"
grep -q 'BEGIN CERTIFICATE' "/proc/$pid/root/etc/ssl/certs/ca-certificates.crt"
grep -q "Mozilla's root certificates" "/proc/$pid/root/usr/share/doc/conclave-server/THIRD-PARTY"
says 'closed, as the config says' ctl status
ok healthy, as a user without privileges on a read-only root

ctl registration open
says 'decrypts' "$demo" 127.0.0.1:8080
says '2 users, 1 group' ctl status
says 'conclave (uid 65532)' ctl audit
ctl doctor
ok two people chat, and conclavectl works by exec

ctl backup create /var/lib/conclave/copy.db
podman cp conclave:/var/lib/conclave/copy.db "$TMPDIR/copy.db"
"$demo" 127.0.0.1:8080
stop
[ ! -e "$(podman volume inspect --format '{{.Mountpoint}}' conclave)/conclave.db-wal" ]
start
says '4 users, 2 groups' ctl status
ok a clean stop, and a new container on the same volume

boot_again
says '4 users, 2 groups' ctl status
ok it starts again after a reboot

podman cp "$TMPDIR/copy.db" conclave:/var/lib/conclave/brought-back.db
stop
podman run --rm "${options[@]}" --entrypoint conclavectl "$image" backup restore brought-back.db --yes
start
says '2 users, 1 group' ctl status
ok a backup is restored by a container of its own

rm "$(podman volume inspect --format '{{.Mountpoint}}' conclave)/admin.sock"
says unhealthy podman healthcheck run conclave
stop
ok the health check fails when the server can\'t be reached

# The shipped file, but for its network and its authority.
start_authority "$TMPDIR/authority" 8443
cp packaging/compose.yaml "$TMPDIR/"
cat >"$TMPDIR/test.yaml" <<END
services:
  conclave:
    network_mode: host
    volumes: ["$TMPDIR/authority/fullchain.pem:/etc/conclave/acme-root.pem:ro"]
    environment:
      CONCLAVE_LISTEN_ADDRESS: 127.0.0.1
      CONCLAVE_ACME_DIRECTORY: $acme_directory
      CONCLAVE_ACME_ROOT_PATH: /etc/conclave/acme-root.pem
END
grep -q "image: $image\$" packaging/compose.yaml
podman-compose --file "$TMPDIR/compose.yaml" --file "$TMPDIR/test.yaml" up --detach
await says 'certificate expiry' ctl status
ctl registration reset
ctl token create --uses 1 | tee "$TMPDIR/token"
token=$(awk '$1 == "Token" { print $2 }' "$TMPDIR/token")
curl_options+=(--cacert "$TMPDIR/authority/root.pem")
says 201 post "https://$domain:8443/api/v1/register" 1=ann '2=correct horse' "4=$token"
ctl status
says '3 users' ctl status
ok the compose file gets a certificate, on the same volume

boot_again
says 'certificate expiry' ctl status
ok the container of the compose file starts again after a reboot
