#!/bin/sh
# Installs those of the named Debian packages that are missing, through sudo if need be.
set -eu

for package; do
    shift
    state=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2> /dev/null) || state=unknown
    if [ "$state" != installed ]; then set -- "$@" "$package"; fi
done
if [ $# -eq 0 ]; then exit 0; fi

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

echo "Installing with apt: $*"
as_root apt-get update -q
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "$@"
