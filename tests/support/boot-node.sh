#!/bin/sh
# Runs as PID 1 of fresh namespaces, and turns them into a throwaway node. See node.py.
set -eu
base=$1 scratch=$2 checkout=$3 name=$4 init=$5 outer_cgroups=$6 shortcuts=$7
root=$scratch/memory/root

mkdir "$scratch/memory" "$scratch/disk"
if [ -n "$shortcuts" ]; then
    # An ext4 of its own never waits for the real disk, and goes all at once.
    truncate --size=64G "$scratch/disk.img"
    mkfs.ext4 -q -O ^has_journal,sparse_super2 -E nodiscard,lazy_itable_init,num_backup_sb=0 "$scratch/disk.img"
    mount -o loop,nobarrier,noinit_itable "$scratch/disk.img" "$scratch/disk"
fi
mount -t tmpfs tmpfs "$scratch/memory"
cd "$scratch/memory"
mkdir upper work root
if [ -d "$base" ]; then
    mount -t overlay overlay -o "lowerdir=$base,upperdir=upper,workdir=work" root
else
    mkdir "$scratch/disk/root"
    tar -xf "$base" -C "$scratch/disk/root" --numeric-owner --xattrs --xattrs-include='*' --exclude='./dev/*'
    mount --bind "$scratch/disk/root" root
fi

# A store cannot live on overlayfs, so the folders that may hold one are on the disk.
for folder in home srv tmp var/tmp var/lib/cordon; do
    mkdir -p "$scratch/disk/$folder" "$root/$folder"
    mount --bind "$scratch/disk/$folder" "$root/$folder"
done
chmod 1777 "$root/tmp" "$root/var/tmp"

mount -t proc proc "$root/proc"
mount -t sysfs sysfs "$root/sys"
if [ "$(readlink /proc/self/ns/cgroup)" = "$outer_cgroups" ]; then
    mount --rbind /sys/fs/cgroup "$root/sys/fs/cgroup"
else
    # The same hierarchies, as this cgroup namespace shows them.
    grep -E '^[^ ]+ /sys/fs/cgroup[/ ]' /proc/mounts | while read -r source path kind options _; do
        mkdir -p "$root$path"
        mount -t "$kind" -o "$(echo "$options" | sed 's/^ro/rw/; s/,release_agent=[^,]*//')" "$source" "$root$path"
    done
fi
if [ "$init" = systemd ]; then
    # The machine's own settings are out of systemd's reach.
    mount -o remount,bind,ro "$root/sys"
    mount --bind -o ro "$root/proc/sys" "$root/proc/sys"
    mount --bind /proc/sys/net "$root/proc/sys/net"
fi
mount -t tmpfs -o mode=755 tmpfs "$root/run"
mount -t tmpfs -o mode=755 tmpfs "$root/dev"
# crun mounts a sysfs for writing first, which the kernel allows only where there is one.
[ "$init" != systemd ] || mount --mkdir -t sysfs sysfs "$root/dev/.sysfs"
cd "$root/dev"
mkdir pts shm net
mount -t devpts -o newinstance,ptmxmode=666,mode=620,gid=5 devpts pts
mount -t tmpfs tmpfs shm
for device in null:1:3 zero:1:5 full:1:7 random:1:8 urandom:1:9 tty:5:0 fuse:10:229 net/tun:10:200; do
    numbers=${device#*:}
    mknod -m 666 "${device%%:*}" c "${numbers%:*}" "${numbers#*:}"
done
ln -s pts/ptmx ptmx
ln -s /proc/self/fd fd
ln -s fd/0 stdin
ln -s fd/1 stdout
ln -s fd/2 stderr
if [ -n "$shortcuts" ]; then
    mount --mkdir --bind "$shortcuts" .shortcuts
    mkdir -p "$root/usr/lib/python3/dist-packages"
    echo /dev/.shortcuts >"$root/usr/lib/python3/dist-packages/shortcuts.pth"
fi

mkdir -p "$root$checkout" "$root/run/sshd"
mount --bind -o ro "$checkout" "$root$checkout"
folder=$checkout
while folder=${folder%/*} && [ -n "$folder" ]; do chmod o+rx "$root$folder"; done
rm -f "$root/root/.bashrc" "$root/root/.profile"
cp /bin/busybox "$root/run/busybox"

ip link set lo up
echo "$name" >/proc/sys/kernel/hostname
echo "127.0.0.1 localhost $name" >"$root/etc/hosts"
[ -d "$base" ] || echo "$name" >"$root/etc/hostname"
cd "$root"
pivot_root . mnt
/run/busybox umount -l /mnt
echo ready
[ "$init" != systemd ] || exec env -i container=test /lib/systemd/systemd </dev/null >/dev/null 2>&1
# The node lasts as long as the test's end of standard input. A waiting shell also reaps orphans.
exec 3<&0
/run/busybox cat <&3 >/dev/null &
wait
