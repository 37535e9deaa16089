# shellcheck shell=sh
# Runs in the guest of scripts/bench-limit. For each job it prints the limit that `size` gives, the
# time under that limit over the time with none, and the least limit that works.
# shellcheck source=/dev/null
. /host.sh
group=/sys/fs/cgroup/job

# In hundredths of a second.
now() { cut -d' ' -f1 /proc/uptime | tr -d .; }

# run LIMIT HUNDREDTHS: runs the job as a new container would, with nothing in the page cache. It
# sets `took`, and fails if the job fails, is killed, or takes longer than that.
run() {
    mkdir $group
    echo "$1" >$group/memory.max
    sync && echo 3 >/proc/sys/vm/drop_caches
    began=$(now)
    rm -f /tmp/status
    {
        sh -c "echo \$\$ >$group/cgroup.procs; exec chroot /host /usr/bin/env -C /mnt sh jobs.sh $job" >/tmp/output 2>&1
        echo $? >/tmp/status
    } &
    until [ -e /tmp/status ] && grep -q 'populated 0' $group/cgroup.events; do
        [ $(($(now) - began)) -le "$2" ] || echo 1 >$group/cgroup.kill
        usleep 20000
    done
    took=$(($(now) - began))
    wait
    grep -q 'oom_kill 0' $group/memory.events && [ "$(cat /tmp/status)" = 0 ] && [ $took -le "$2" ]
    worked=$?
    rm -f /host/dev/shm/* /host/mnt/*.rdb
    rmdir $group
    return $worked
}

status=0
for job in ${jobs:?}; do
    # This comes first, since a job's first run also waits for the host to read its files.
    chroot /host /usr/bin/env -C /mnt ./upager size --json size.json -- sh jobs.sh "$job" 2>&1 >/dev/null | grep -A2 '^upager'
    run max 100000 || { cat /tmp/output && status=1 && continue; }
    alone=$took
    limit=$(($(sed -n 's/.*"limit": \([0-9]*\).*/\1/p' /host/mnt/size.json) >> 20))
    run ${limit}M $((alone * 2)) || took=0
    at_limit=$took
    if [ $took -gt 0 ] && [ $took -le $((alone * 12 / 10)) ]; then
        fails=$((limit / 2)) works=$limit
    else
        fails=$limit works=$((limit * 2))
    fi
    # Most limits are close, so the first try is too.
    middle=$((fails < limit ? limit * 7 / 8 : limit * 9 / 8))
    while [ $((works - fails)) -gt $((1 + limit / 100)) ]; do
        if run ${middle}M $((alone * 12 / 10)); then works=$middle; else fails=$middle; fi
        middle=$(((fails + works) / 2))
    done
    echo "result $job $limit $works $alone $at_limit"
done
exit $status
