# Clients never retry, so neither a restart nor an upgrade may refuse one request.
. /test/package.sh

# Sends until it is told to stop, on a new connection each time, and notes each status.
sender() {
    export TMPDIR=/tmp/sender-$1
    mkdir "$TMPDIR"
    until [ -e /tmp/enough ]; do
        echo "$(chat groups/1/messages 1=hello || true)" >>/tmp/statuses
        sleep 0.02
    done
}

has_sent() { [ "$(wc -l </tmp/statuses)" -ge "$1" ]; }
keeps_sending() { await has_sent $(($(wc -l </tmp/statuses) + 8)); }

# unnoticed TIMES COMMAND...: each time, the command replaces the server under four senders.
sent=0
unnoticed() {
    local n before
    rm -rf /tmp/enough /tmp/sender-*
    : >/tmp/statuses
    for n in 1 2 3 4; do sender $n & done
    keeps_sending
    for n in $(seq "$1"); do
        before=$(systemctl show --property MainPID $unit)
        # Or systemd would take so many starts for a crash loop.
        systemctl reset-failed $unit
        "${@:2}"
        [ "$(systemctl show --property MainPID $unit)" != "$before" ]
        keeps_sending
    done
    touch /tmp/enough
    wait
    sort /tmp/statuses | uniq --count
    refused grep -qvx 200 /tmp/statuses
    sent=$((sent + $(wc -l </tmp/statuses)))
    [ "$(conclavectl status | grep -oP '[0-9,]+(?= messages)' | tr -d ,)" = $sent ]
}

install_package
systemctl start $unit
sign_up ann
says 201 chat groups 3=lobby

unnoticed 10 systemctl restart $unit
ok "ten restarts refuse none of $(wc -l </tmp/statuses) sends, and each is stored once"

unnoticed 2 install_package
ok "two upgrades refuse none of $(wc -l </tmp/statuses) sends, and each is stored once"

systemctl stop $unit
[ -z "$(ss --no-header --listening --tcp 'sport = 8080')" ]
ok a stop closes the port

touch /test/passed
