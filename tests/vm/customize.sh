#!/bin/sh
# Turns a fresh root filesystem into the guest. mmdebstrap runs it; see disk.py.
set -eu
root=$1 key=$2 user=$3 password=$4
shift 4

mkdir -p "$root/srv/packages/partial"
APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get --yes --download-only --no-install-recommends -o "Dir::Cache::Archives=$root/srv/packages" \
    -o APT::Sandbox::User=root install "$@"
(cd "$root/srv/packages" && dpkg-scanpackages . >Packages)
rm -f "$root"/etc/apt/sources.list.d/*
echo "deb [trusted=yes] file:/srv/packages ./" >"$root/etc/apt/sources.list"

echo guest >"$root/etc/hostname"
echo "127.0.0.1 localhost guest" >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
echo "/dev/vda / ext4 defaults 0 0" >"$root/etc/fstab"
printf '[Match]\nName=e*\n[Network]\nDHCP=ipv4\nLinkLocalAddressing=no\n' >"$root/etc/systemd/network/guest.network"
chroot "$root" systemctl enable systemd-networkd
chroot "$root" systemctl mask systemd-networkd-wait-online.service apt-daily.timer apt-daily-upgrade.timer fstrim.timer
# Compiling the stock profiles, none of which applies here, takes most of an emulated boot.
find "$root/etc/apparmor.d" -maxdepth 1 -type f -delete

chroot "$root" useradd --create-home --shell /bin/sh -K SUB_UID_COUNT=0 -K SUB_GID_COUNT=0 "$user"
echo "$user:$password" | chroot "$root" chpasswd
echo "$user ALL=(ALL) ALL" >"$root/etc/sudoers.d/$user"
install -m 644 "$key" "$root/etc/ssh/authorized_keys"
printf 'AuthorizedKeysFile /etc/ssh/authorized_keys\nPerSourcePenalties no\n' >"$root/etc/ssh/sshd_config.d/guest.conf"

# As hardening guides have it, SELinux confines every login but root's.
[ ! -e "$root/usr/sbin/semanage" ] || chroot "$root" semanage login --noreload --modify --seuser user_u --range s0 __default__
