#!/bin/sh
# A certbot deploy hook: hands a renewed certificate to conclave-server, dropping no connection.
set -eu
install -o conclave -g conclave -m 0644 "$RENEWED_LINEAGE/fullchain.pem" /etc/conclave/cert.pem
install -o conclave -g conclave -m 0600 "$RENEWED_LINEAGE/privkey.pem" /etc/conclave/key.pem
# Exit code 3 is a server that isn't running, and will read the files when it starts.
conclavectl --config /etc/conclave/config.toml reload || [ $? = 3 ]
