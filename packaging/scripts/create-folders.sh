# systemd makes these too, but may not be what starts the server. The package doesn't own them, so
# that removing it leaves the data.
[ -d /var/lib/conclave ] || install -d -o conclave -g conclave -m 0700 /var/lib/conclave
[ -d /run/conclave ] || install -d -o conclave -g conclave -m 0750 /run/conclave
