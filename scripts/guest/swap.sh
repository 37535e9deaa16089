# shellcheck shell=sh
# Runs in the guest, for scripts/bench-swap: swap.sh ROUNDS PROGRAM...
# Each line has the program, its share, its seconds alone, and seconds and refaults under upager,
# under upager --fast and under the kernel, or `killed` in place of the last two.
set -e
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
echo 256M >/sys/block/zram0/disksize
mkswap /dev/zram0 >/dev/null
swapon /dev/zram0
export PYTHONHOME=/usr

# launch WRAPPER...
launch() {
    case $program in
        sort) "$@" /programs/sort -n /long.txt ;;
        sqlite3) "$@" /programs/sqlite3 :memory: "$(cat /rows.sql)" ;;
        python3) "$@" /programs/python3 /records.py ;;
        xz) "$@" /programs/xz -T1 -1 -c /short.txt ;;
    esac >/tmp/output 2>/tmp/log || { cat /tmp/log >&2 && exit 1; }
}

# capped FLAG...
capped() {
    launch upager run --json /tmp/result.json "$@" --
    cmp /tmp/expected /tmp/output >&2
}

field() {
    sed -n "s/^ *\"$1\": \([0-9.]*\).*/\1/p" /tmp/result.json | head -n1
}

# swapped FLAG...: that the kernel gives up and ends the program is a result too.
swapped() {
    if (capped --policy kernel "$@") 2>/tmp/why; then
        echo "$(field seconds) $(field refaults)"
    elif grep -q 'the kernel ran out of memory' /tmp/why; then
        echo killed
    else
        cat /tmp/why >&2 && exit 1
    fi
}

rounds=$1
shift
for program; do
    launch /bin/time -f %e -o /tmp/alone
    mv /tmp/output /tmp/expected
    capped --memory 16G
    footprint=$(field peak_resident)
    for percent in 50 25; do
        for _ in $(seq "$rounds"); do
            capped --frames $((footprint * percent / 100))
            ours="$(field seconds) $(field refaults)"
            capped --fast --frames $((footprint * percent / 100))
            ours="$ours $(field seconds) $(field refaults)"
            theirs=$(swapped --frames $((footprint * percent / 100)))
            echo "$program $percent $(cat /tmp/alone) $ours $theirs"
        done
    done
done
