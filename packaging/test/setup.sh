# `conclavectl setup` under systemd, with each kind of TLS, as docs/install/install.md describes it.
. /test/package.sh
drop_in=/etc/systemd/system/$unit.d/50-low-port.conf
lineage=/etc/letsencrypt/live/$domain

setup() { conclavectl setup --domain $domain --yes "$@" 2>&1 | tee /tmp/said; }

# register NAME ROOT: does what a client does with the line that setup printed.
register() {
    local url token curl_options=("${curl_options[@]}" --cacert "$2")
    read -r _ url token _ < <(grep -o '/register .*' /tmp/said)
    [ "$url" = https://$domain ]
    await says 201 post "$url/api/v1/register" "1=$1" '2=correct horse' "4=$token"
}

# changes_nothing COMMAND...
changes_nothing() {
    state() { grep -r '' /etc/conclave /etc/systemd/system/$unit.d 2>/dev/null | sort || true; }
    local before
    before=$(state)
    "$@"
    diff <(echo "$before") <(state)
}

install_package
cp $config /tmp/packaged
certify $lineage $domain 30
chmod 700 /etc/letsencrypt/live
files=(--tls files --cert "$lineage/fullchain.pem" --key "$lineage/privkey.pem")

changes_nothing says '+ listen_port = 443' setup "${files[@]}" --dry-run
setup --tls proxy
cp /usr/share/conclave-server/nginx.conf /etc/nginx/conf.d/conclave.conf
systemctl start nginx
register ann $lineage/fullchain.pem
ok behind nginx

changes_nothing refused setup "${files[@]}"
says "didn't start: cannot listen on" cat /tmp/said
says 'the old config is back' cat /tmp/said
says http://127.0.0.1:8080 conclavectl status
[ ! -e $drop_in ]
ok with port 443 taken, the old config comes back and the reason is given

systemctl stop nginx
setup --tls proxy
cp /usr/share/conclave-server/Caddyfile /etc/caddy/Caddyfile
# Left to itself, Caddy would ask a public authority.
install --owner caddy --target-directory /etc/caddy $lineage/*.pem
sed -i "s|^$domain {|&\n\ttls /etc/caddy/fullchain.pem /etc/caddy/privkey.pem|" /etc/caddy/Caddyfile
grep -q 'tls /etc/caddy' /etc/caddy/Caddyfile
systemctl start caddy
register amy $lineage/fullchain.pem
systemctl stop caddy
ok behind Caddy

systemctl disable --now $unit
setup "${files[@]}"
register bob $lineage/fullchain.pem
says 'root conclave 640' stat -c '%U %G %a' /etc/conclave/key.pem
says enabled systemctl is-enabled $unit
ok with files that only root could read, on port 443, from a stopped server

certify $lineage $domain 90
before=$(pidof conclave-server)
setup "${files[@]}"
register cy $lineage/fullchain.pem
[ "$(pidof conclave-server)" = "$before" ]
ok a renewed certificate needs no restart

start_authority /tmp/authority 443
auto=(--acme-directory "$acme_directory" --acme-root /tmp/authority/fullchain.pem)
# The domain isn't in the DNS yet.
dns() { curl --silent --data "$2" "http://127.0.0.1:8055/$1"; }
dns set-servfail "{\"host\": \"$domain.\"}"
changes_nothing refused setup --tls auto --accept-terms "${auto[@]}"
says 'the old config is back' cat /tmp/said
says 'the authority says' cat /tmp/said
says 'in 90 days' conclavectl status
dns clear-servfail "{\"host\": \"$domain.\"}"
ok when the authority refuses, the old config comes back

# On a terminal, with one answer mistyped and the last one left to its default.
printf '%s\n' "https://$domain/" automatic auto y '' y |
    script --quiet --return --command "conclavectl setup ${auto[*]}" /dev/null | tr -d '\r' | tee /tmp/said
says 'Not understood' cat /tmp/said
register dee /tmp/authority/root.pem
ok automatic TLS, from the answers to questions

before=$(pidof conclave-server)
changes_nothing setup --tls auto "${auto[@]}"
[ "$(pidof conclave-server)" = "$before" ]
register eve /tmp/authority/root.pem
ok a second run changes nothing, and gives a new token

setup --tls proxy
[ ! -e $drop_in ]
grep -q '^CapBnd:\s*0*$' "/proc/$(pidof conclave-server)/status"
says 'root conclave 640' stat -c '%U %G %a' $config
refused grep -vxFf $config <(grep '^# [A-Z]' /tmp/packaged)
ok back behind a proxy, the privilege is gone and the comments are still there

setup "${files[@]}"
purge_package
[ ! -e "$(dirname $drop_in)" ]
ok a purge removes the drop-in

rm -r /etc/conclave /var/lib/conclave
userdel conclave
tar --extract --file /test/dist/*.tar.gz --strip-components 1 --directory /opt
cd /opt || exit
install conclave-server conclavectl /usr/bin/
install -D -m 644 conclave-server.sysusers /etc/sysusers.d/conclave-server.conf
systemd-sysusers
install -D -m 640 -g conclave config.toml /etc/conclave/config.toml
cp conclave-server.service /etc/systemd/system/
setup "${files[@]}"
register ann $lineage/fullchain.pem
ok from the tarball

touch /test/passed
