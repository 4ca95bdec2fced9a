# `conclavectl setup` wrote this for the config that has just gone.
drop_ins=/etc/systemd/system/conclave-server.service.d
rm -f $drop_ins/50-low-port.conf
rmdir $drop_ins 2>/dev/null || true
