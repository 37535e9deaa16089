# shellcheck shell=sh
# Runs in the guest of real.sh. It mounts the host's files at /host, and the inputs at /host/mnt.
mkdir /host
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t ext4 /dev/nvme1n1 /host/mnt 2>/dev/null || mount -t ext4 /dev/nvme0n1 /host/mnt
mount -t proc none /host/proc
mount -t sysfs none /host/sys
mount -t devtmpfs none /host/dev
mkdir -p /host/dev/shm /host/mnt/tmp
mount -t tmpfs none /host/dev/shm
chmod 1777 /host/mnt/tmp
mount --bind /host/mnt/tmp /host/tmp
cp /bin/upager /host/mnt
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
