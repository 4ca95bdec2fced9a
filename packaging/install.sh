#!/usr/bin/env bash
# Lays out every file of a package under a folder. This is the only list of them.
#
#   install.sh PROGRAMS GENERATED ROOT
#
# PROGRAMS holds the two programs, and GENERATED what `conclavectl generate` wrote. The folder that
# `recipe.sh build` fills serves as both.
set -euo pipefail
[ $# = 3 ] || { echo "usage: $0 PROGRAMS GENERATED ROOT" >&2; exit 2; }
programs=$1 generated=$2 root=$3
here=$(dirname "$0")
top=$here/..
doc=usr/share/doc/conclave-server
umask 022
. "$here/links.sh"

# put MODE FOLDER FILE...
put() { install -D --mode "$1" --target-directory "$root/$2" "${@:3}"; }

# put_tree FOLDER PATH...: installs files of the repository under the paths that they have there.
put_tree() {
    local file
    (cd "$top" && find "${@:2}" -type f) | while read -r file; do
        put 644 "$1/$(dirname "$file")" "$top/$file"
    done
}

put 755 usr/bin "$programs"/{conclave-server,conclavectl}
put 640 etc/conclave "$here/config.toml"
# These hold credentials that the server's account must not see.
put 600 etc/conclave "$here"/{push,alert}.env
for unit in "$here"/*.{service,socket,timer}; do
    [ ! -e "$unit" ] || put 644 usr/lib/systemd/system "$unit"
done
install -D --mode 644 "$here/conclave-server.sysusers" "$root/usr/lib/sysusers.d/conclave-server.conf"
put 644 usr/share/conclave-server "$here"/{Caddyfile,nginx.conf,haproxy.cfg,fail2ban-jail.conf,prometheus-rules.yml}
install -D --mode 644 "$here/fail2ban-filter.conf" "$root/etc/fail2ban/filter.d/conclave.conf"
put 755 usr/share/conclave-server "$here/certbot-hook.sh"
put_tree usr/share/conclave-server proto/conclave

put 644 usr/share/man/man1 "$generated"/man/*.1
put 644 usr/share/man/man5 "$generated"/man/*.5
put 644 usr/share/zsh/site-functions "$generated"/completions/_*
put 644 usr/share/fish/vendor_completions.d "$generated"/completions/*.fish
for script in "$generated"/completions/*.bash; do
    install -D --mode 644 "$script" "$root/usr/share/bash-completion/completions/$(basename "$script" .bash)"
done

# The manual keeps the repository's layout, and takes along what it links to, so that its links work.
put 644 $doc "$top"/{LICENSE,*.md}
[ ! -f "$programs/THIRD-PARTY" ] || put 644 $doc "$programs/THIRD-PARTY"
put_tree $doc docs
ln -sfn ../../conclave-server/proto "$root/$doc/proto"
links_under "$root/$doc" | while read -r _ target _; do
    [ -e "$root/$doc/$target" ] || put_tree $doc "$target"
done
