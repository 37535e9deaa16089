# shellcheck shell=sh
# Runs in the guest of scripts/bench-swap-ins. For each job it prints its peak in frames, and at 75% of
# that the kernel's swap-ins and the refaults of the policy `linux`.
# shellcheck source=/dev/null
. /host.sh
dd if=/dev/zero of=/host/mnt/swap bs=1M count=256 2>/dev/null
chmod 600 /host/mnt/swap
mkswap /host/mnt/swap >/dev/null
# The policy models the kernel's two lists, with no read-ahead.
echo 0 >/proc/sys/vm/page-cluster
echo n >/sys/kernel/mm/lru_gen/enabled
echo never >/sys/kernel/mm/transparent_hugepage/enabled
group=/sys/fs/cgroup/job

# measure ARGUMENT...: runs the job under that command of upager.
measure() {
    chroot /host /usr/bin/env -C /mnt ./upager "$@" --store /tmp --json result.json -- sh jobs.sh "$job" >/tmp/output 2>&1 ||
        cat /tmp/output
}
field() { sed -n "s/^ *\"$1\": \([0-9]*\).*/\1/p" /host/mnt/result.json | head -n1; }
swap_ins() { sed -n 's/^pswpin //p' /proc/vmstat; }

for job in ${jobs:?}; do
    # This also puts the job's files into the page cache, where the cgroup is not charged for them.
    measure run --zero-page -m 8G -p fifo
    peak=$(field peak_resident)
    frames=$((peak * 3 / 4))
    measure run --zero-page -k $frames -p linux
    model=$(field refaults)
    # A cgroup is also charged for page tables and the like, so it gets that much more.
    measure size
    mkdir $group
    # At memory.max the kernel may kill a small job while its pages are being written.
    echo $((frames * 4096 + $(field kernel))) >$group/memory.high
    swapon /host/mnt/swap
    before=$(swap_ins)
    sh -c "echo \$\$ >$group/cgroup.procs; exec chroot /host /usr/bin/env -C /mnt sh jobs.sh $job" >/tmp/output 2>&1 ||
        cat /tmp/output
    echo "result $job $peak $(($(swap_ins) - before)) $model"
    swapoff /host/mnt/swap
    rmdir $group
done
