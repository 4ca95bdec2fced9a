if [ "$1" -eq 0 ]; then
    if [ -d /run/systemd/system ]; then
        systemctl stop conclave-server.service || :
    fi
    systemctl --no-reload disable conclave-server.service >/dev/null 2>&1 || :
fi
