if command -v systemd-sysusers >/dev/null; then
    systemd-sysusers --replace=/usr/lib/sysusers.d/conclave-server.conf - <<'END'
#INCLUDE conclave-server.sysusers#
END
elif ! getent passwd conclave >/dev/null; then
    useradd --system --user-group --home-dir /var/lib/conclave --shell /usr/sbin/nologin conclave
fi
