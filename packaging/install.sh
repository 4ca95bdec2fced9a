#!/usr/bin/env bash
# Lays out every file of a package under a folder.
#
#   install.sh PROGRAMS GENERATED ROOT
#
# PROGRAMS holds the two programs, and GENERATED what `conclavectl generate` wrote.
set -euo pipefail
[ $# = 3 ] || { echo "usage: $0 PROGRAMS GENERATED ROOT" >&2; exit 2; }
programs=$1 generated=$2 root=$3
here=$(dirname "$0")
umask 022

# put MODE FOLDER FILE...
put() { install -D --mode "$1" --target-directory "$root/$2" "${@:3}"; }

put 755 usr/bin "$programs"/{conclave-server,conclavectl}
put 640 etc/conclave "$here/config.toml"
# These hold credentials that the server's account must not see.
put 600 etc/conclave "$here"/{push,alert}.env
put 644 usr/lib/systemd/system "$here"/*.{service,timer}
install -D --mode 644 "$here/conclave-server.sysusers" "$root/usr/lib/sysusers.d/conclave-server.conf"
put 644 usr/share/conclave-server "$here"/{Caddyfile,nginx.conf,fail2ban-jail.conf,prometheus-rules.yml}
install -D --mode 644 "$here/fail2ban-filter.conf" "$root/etc/fail2ban/filter.d/conclave.conf"
put 755 usr/share/conclave-server "$here/certbot-hook.sh"
put 644 usr/share/doc/conclave-server "$here"/../docs/*.md

put 644 usr/share/man/man1 "$generated"/man/*.1
put 644 usr/share/man/man5 "$generated"/man/*.5
put 644 usr/share/zsh/site-functions "$generated"/completions/_*
put 644 usr/share/fish/vendor_completions.d "$generated"/completions/*.fish
for script in "$generated"/completions/*.bash; do
    install -D --mode 644 "$script" "$root/usr/share/bash-completion/completions/$(basename "$script" .bash)"
done
