# A server that gets its own certificate. Put in your domain, whose port 443 must lead here.
services:
  conclave:
    image: localhost/conclave-server:latest
    container_name: conclave
    # After a reboot, podman starts it only with this policy, and only once you have run
    # `systemctl enable --now podman-restart`.
    restart: always
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    # The server first finishes the requests in progress, and then closes its database.
    stop_grace_period: 30s
    ports:
      - "443:8443"
    volumes:
      - conclave:/var/lib/conclave
    environment:
      CONCLAVE_ACME_DOMAINS: chat.example.org
      # This agrees to the terms of service of Let's Encrypt.
      CONCLAVE_ACME_ACCEPT_TERMS: "true"

volumes:
  conclave:
    name: conclave
