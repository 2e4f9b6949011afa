#!/bin/sh
# usage: build-deb.sh DEBIAN_RELEASE ARCHITECTURE DIRECTORY
# Builds the package from ready-made wheels, so any machine can build for any board.
set -eu

release=$1 architecture=$2 out=$3
uv=${UV:-uv}
source=$(dirname "$0")/..

case $release in
    12) python=3.11 ;;
    13) python=3.13 ;;
    *) echo "The Debian release must be 12 or 13" >&2; exit 2 ;;
esac
case $architecture in
    arm64) machine=aarch64 ;;
    amd64) machine=x86_64 ;;
    *) echo "The architecture must be arm64 or amd64" >&2; exit 2 ;;
esac
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$source/pyproject.toml")+deb$release

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
home=$root/usr/lib/phasefix
site=$home/lib/python$python/site-packages
doc=$root/usr/share/doc/phasefix

# The Python environment.
add() {
    "$uv" pip install --quiet --target "$site" --no-deps --only-binary :all: --link-mode copy \
        --python "$python" --python-platform "$machine-manylinux_2_36" "$@"
}
"$uv" build --quiet --wheel --out-dir "$work/wheel" "$source"
add --require-hashes -r "$source/requirements/runtime.txt"
add --no-index --find-links "$work/wheel" --no-cache phasefix
rm -rf "${site:?}/bin" "$site/.lock" "$site"/phasefix-*.dist-info/uv_cache.json
find "$site/numpy" "$site/scipy" -type d -name tests -prune -exec rm -r {} +
find "$site" -name '*.pyi' -delete
# Neither the service nor a read-only root can write bytecode later.
"$uv" run --quiet --no-project --isolated --python "$python" python -m compileall -q -f \
    -s "$root" -p / "$site"
mkdir -p "$home/bin"
ln -s "../../../bin/python$python" "$home/bin/python"
printf 'home = /usr/bin\ninclude-system-site-packages = false\n' > "$home/pyvenv.cfg"
# systemd-python has no wheels. This lets in Debian's build, and nothing else of the system's.
ln -s ../../../../python3/dist-packages/systemd "$site/systemd"

# The rest.
here=$source/provisioning
install -D -t "$root/usr/bin" "$here/phasefix"
install -D -t "$root/usr/sbin" "$here/phasefix-prepare"
install -D -t "$home/bin" "$here/phasefix-adopt" "$here/adopt.py"
install -D -t "$root/DEBIAN" "$here"/debian/p*
install -Dm 644 -t "$root/lib/systemd/system" "$source"/systemd/*.service
install -Dm 644 -t "$root/lib/udev/rules.d" "$source"/systemd/*.rules
install -Dm 644 "$source/systemd/sysusers.conf" "$root/usr/lib/sysusers.d/phasefix.conf"
install -Dm 644 -t "$root/usr/share/phasefix" "$here/phasefix.toml" \
    "$source/systemd/watchdog.conf" "$source/systemd/journal.conf"
install -Dm 644 -t "$doc" "$source"/docs/*.md
install -m 644 "$source/agent/config/phasefix.toml" "$doc/all-keys.toml"
{
    echo "The libraries' own licences are in their .dist-info folders, below /usr/lib/phasefix."
    cat "$source/LICENSE"
} > "$doc/copyright"
# Debian 13 has finished moving /lib into /usr.
if [ "$release" != 12 ]; then cp -a "$root/lib" "$root/usr" && rm -r "${root:?}/lib"; fi

chmod -R u=rwX,go=rX "$root"
(cd "$root" && find . -path ./DEBIAN -prune -o -type f -printf '%P\0' | sort -z | xargs -0 md5sum) \
    > "$root/DEBIAN/md5sums"
sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@PYTHON@/$python/" \
    -e "s/@SIZE_KB@/$(du -sk "$root" | cut -f 1)/" "$here/debian/control" > "$root/DEBIAN/control"

mkdir -p "$out"
package=$out/phasefix_${version}_$architecture.deb
# zstd unpacks several times faster than xz on a small board.
dpkg-deb --root-owner-group -Zzstd -z10 --build "$root" "$package" > /dev/null
echo "$package: $(($(stat -c %s "$package") / 1000000)) MB," \
    "$(du -s --block-size=MB "$root" | cut -f 1 | tr -d MB) MB installed"
