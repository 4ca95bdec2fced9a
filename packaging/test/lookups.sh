# The static programs look up hosts and users on a machine whose NSS module would kill them, as one
# from another glibc does. ../test.sh runs this in a network and mount namespace.
#
#   lookups.sh TARBALL DEMO WORK
. packaging/test/checks.sh
tar --extract --file "$1" --strip-components 1 --directory "$3"
cd "$3"
trap 'jobs -p | xargs -r kill' EXIT
ip link set lo up

cc -shared -fPIC -o libnss_foreign.so.2 -x c - <<END
#include <signal.h>
__attribute__((constructor)) static void die(void) { raise(SIGFPE); }
END
printf '%s: foreign files\n' hosts passwd group services >nsswitch.conf
echo 'nameserver 127.0.0.1' >resolv.conf
echo '127.0.0.1 localhost' >hosts
for file in nsswitch.conf resolv.conf hosts; do mount --bind $file /etc/$file; done
# Only these commands find the module. Without HOME, a program looks its user up.
exposed=(env --ignore-environment "LD_LIBRARY_PATH=$PWD" "XDG_STATE_HOME=$PWD/state")
for lookup in 'hosts localhost' 'passwd root'; do
    /usr/bin/getent $lookup
    refused "${exposed[@]}" /usr/bin/getent $lookup
done
ok the module kills a program that loads it

start_authority "$PWD/authority" 8443
cat >conclave.toml <<END
listen_address = "127.0.0.1"
metrics_listen = "127.0.0.1:9464"
acme_domains = ["$domain"]
acme_accept_terms = true
acme_directory = "$acme_directory"
acme_root_path = "$PWD/authority/fullchain.pem"
END
"${exposed[@]}" ./conclave-server &
await says 'certificate expiry' "${exposed[@]}" ./conclavectl status
ok the server finds its authority in /etc/hosts

pebble-challtestsrv -dns01 127.0.0.1:53 -management 127.0.0.1:8056 -defaultIPv6 '' \
    -http01 '' -https01 '' -tlsalpn01 '' >dns.log 2>&1 &
await says 'Sent the heartbeat' "${exposed[@]}" ./conclavectl alert --heartbeat http://monitor.test:9464/metrics
ok conclavectl finds a monitor by DNS
