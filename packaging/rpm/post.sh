# The package doesn't own these, so that removing it leaves the data.
[ -d /var/lib/conclave ] || install -d -o conclave -g conclave -m 0700 /var/lib/conclave
[ -d /run/conclave ] || install -d -o conclave -g conclave -m 0750 /run/conclave

if [ "$1" -eq 1 ]; then
    systemctl --no-reload preset conclave-server.service >/dev/null 2>&1 || :
fi
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
fi
