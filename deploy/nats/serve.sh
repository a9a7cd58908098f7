#!/bin/sh
# Becomes nats-server with these arguments, and has it reload when an account or certificate changes.
set -eu

fingerprint() { cat /etc/nats-accounts/* /etc/nats-tls/* | sha256sum; }

# `wattcommons nats-accounts` may still be writing the first one.
until [ -f /etc/nats-accounts/accounts.conf ]; do sleep 1; done

loaded=$(fingerprint)
while sleep 3 && kill -0 $$ 2>/dev/null; do
    found=$(fingerprint)
    if [ "$found" != "$loaded" ]; then
        loaded=$found
        kill -HUP $$
    fi
done &

exec nats-server "$@"
