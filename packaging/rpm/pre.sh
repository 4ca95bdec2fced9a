# The user must exist before the files that it owns, the sysusers file among them.
if command -v systemd-sysusers >/dev/null; then
    echo 'u conclave - "Conclave chat server" /var/lib/conclave' |
        systemd-sysusers --replace=/usr/lib/sysusers.d/conclave-server.conf -
elif ! getent passwd conclave >/dev/null; then
    useradd --system --user-group --home-dir /var/lib/conclave --shell /sbin/nologin conclave
fi
