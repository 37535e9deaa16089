#!/bin/sh
# Runs in the guest, for scripts/bench-samplers.
set -eu
[ -n "${UPAGER_GUEST:-}" ] || { echo "$0 turns on swap, so it runs only in the guest" >&2 && exit 2; }
echo 64M >/sys/block/zram0/disksize
mkswap /dev/zram0 >/dev/null
swapon /dev/zram0
echo +memory >/sys/fs/cgroup/cgroup.subtree_control

# measure FLAGS COMMAND: sets `refaults` and `seconds`.
measure() {
    # shellcheck disable=SC2086
    upager run --quiet --json /tmp/result.json $1 -- $2 >/dev/null
    refaults=$(field refaults)
    seconds=$(field seconds)
}

field() {
    tr ',' '\n' </tmp/result.json | sed -n "s/.*\"$1\": *//p" | head -n1
}

row() {
    measure "--memory 256M --policy kernel" "$2"
    alone=$seconds
    printf '| %s |' "$1"
    for way in "fifo --sampler none" "clock --sampler trap" "clock --sampler idle --interval 2ms" \
        "clock --sampler soft-dirty --interval 2ms" kernel; do
        measure "--frames 512 --policy $way" "$2"
        awk "BEGIN { printf \" %d (%.1f×) |\", $refaults, $seconds / $alone }"
    done
    echo
}

# shellcheck disable=SC2016
echo '| Workload | `fifo`, `none` | `clock`, `trap` | `clock`, `idle` | `clock`, `soft-dirty` | `kernel` |'
echo '|---|--:|--:|--:|--:|--:|'
row "hot set read" "/programs/hot_set read 384 600 600"
row "hot set written" "/programs/hot_set write 384 600 600"
row "Zipf, read" "upager-workloads zipf --pages 1024 --passes 8 --fill"
row "Zipf, written" "upager-workloads zipf --pages 1024 --passes 8 --fill --write"
row "loop" "upager-workloads loop --pages 1024 --passes 2 --fill"
