# shellcheck shell=sh
# Runs in the guest, for scripts/bench-kernel-models. For each line of /workloads it prints the
# kernel's refaults with two lists, and with generations.
set -e
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
echo 256M >/sys/block/zram0/disksize
mkswap /dev/zram0 >/dev/null
swapon /dev/zram0
# The models do not read ahead.
echo 0 >/proc/sys/vm/page-cluster

while read -r workload; do
    for generations in n y; do
        echo $generations >/sys/kernel/mm/lru_gen/enabled
        # shellcheck disable=SC2086
        upager run --memory 8M --policy kernel --json /tmp/result.json -- upager-workloads $workload \
            >/tmp/log 2>&1 </dev/null || { cat /tmp/log && exit 1; }
        printf '%s ' "$(sed -n 's/^ *"refaults": \([0-9]*\).*/\1/p' /tmp/result.json | head -n1)"
    done
    echo "$workload"
done </workloads
