#!/bin/sh
# Builds, as root, the Debian 12 systems that the package is tested on. Neither holds phasefix.
#   DIRECTORY/{root.img,vmlinuz,initrd.img}  an amd64 machine with systemd
#   DIRECTORY/arm64/                         the package's arm64 dependencies, unpacked
set -eu

out=$1
PATH=$PATH:/usr/sbin:/sbin
tree=$(mktemp -d)
trap 'rm -rf --one-file-system "$tree"' EXIT
chmod 755 "$tree"
mkdir -p "$out"

# A Debian 12 host lends its own mirrors. Any other gets mmdebstrap's default.
set --
sources=/etc/apt/sources.list.d/debian.sources
if grep -qs bookworm "$sources"; then set -- "$sources"; fi

rm -rf "$out/arm64"
mmdebstrap --variant=extract --architectures=arm64 \
    --include=python3,python3-systemd,libstdc++6,zlib1g bookworm "$out/arm64" "$@"
rm -r "$out/arm64/dev"

mmdebstrap --variant=minbase --architectures=amd64 \
    --include=systemd,systemd-sysv,udev,dbus,kmod,linux-image-amd64,initramfs-tools \
    --include=e2fsprogs,dosfstools,procps,iproute2,python3,python3-systemd,ca-certificates \
    --include=can-utils,gpsd,mosquitto,mosquitto-clients,socat,qemu-guest-agent \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/gpu/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/net/ethernet/*' \
    --dpkgopt='path-exclude=/lib/modules/*/kernel/drivers/net/wireless/*' \
    bookworm "$tree" "$@"

# Emulation unpacks a full initrd slowly, and only the disk's drivers are needed.
echo MODULES=list > "$tree/etc/initramfs-tools/conf.d/small"
printf '%s\n' virtio_pci virtio_blk ext4 crc32c_generic >> "$tree/etc/initramfs-tools/modules"
chroot "$tree" update-initramfs -u
install -m 644 "$tree"/boot/vmlinuz-* "$out/vmlinuz"
install -m 644 "$tree"/boot/initrd.img-* "$out/initrd.img"

# As on a Raspberry Pi: a FAT boot partition. The state has a small disk of its own, to fill.
mkdir -p "$tree/boot/firmware" "$tree/var/lib/phasefix"
cat > "$tree/etc/fstab" <<FSTAB
/dev/vda / ext4 defaults 0 1
/dev/vdb /boot/firmware vfat defaults 0 2
/dev/vdc /var/lib/phasefix ext4 defaults 0 2
FSTAB
echo 'DefaultTimeoutStartSec=600' >> "$tree/etc/systemd/system.conf"
echo 'DefaultDeviceTimeoutSec=600' >> "$tree/etc/systemd/system.conf"
echo raspberrypi > "$tree/etc/hostname"
echo '127.0.0.1 localhost raspberrypi' > "$tree/etc/hosts"
: > "$tree/etc/resolv.conf"

rm -f "$out/root.part"
mkfs.ext4 -q -d "$tree" "$out/root.part" 2G
mv "$out/root.part" "$out/root.img"
