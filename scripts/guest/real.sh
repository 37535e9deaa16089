#!/bin/bash
# Boots Debian's Linux 6.12 with this machine's programs and the inputs of scripts/guest/jobs.sh.
# Source it after common.sh. UPAGER names a build to use.
# shellcheck disable=SC2154

# with_real_programs SCRIPT JOBS: runs that script of scripts/guest/ with the jobs in $jobs, and keeps
# its output in $run/results.
with_real_programs() {
    # PostgreSQL's files are made by the user nobody, who may be unable to enter the checkout.
    inputs=$(mktemp -d -p /var/tmp)
    trap 'rm -rf "$run" "$inputs"' EXIT
    chmod 755 "$inputs"
    tests/programs/build "$inputs" needs
    cp scripts/guest/jobs.sh "$inputs"
    /usr/bin/python3 -m venv "$run/venv"
    "$run/venv/bin/pip" install --quiet --target "$inputs/python" numpy
    (cd "$inputs" && sh jobs.sh prepare >"$run/log" 2>&1) || fail "cannot make the inputs: $(tail "$run/log")"
    mkfs.ext4 -q -d "$inputs" "$run/inputs" 2G >/dev/null

    find_recent_kernel
    mkdir -p "$root/bin"
    cp -r "${kernel%/*}/modules" scripts/guest/{host.sh,"$1"} "$root"
    if [ -n "${UPAGER:-}" ]; then strip -o "$root/bin/upager" "$UPAGER"; else build build --release --bin upager; fi
    echo "jobs='$2'" >>"$root/host.sh"
    pack
    # NumPy needs that instruction.
    processor=+popcnt GUEST_CORES=1 boot "$kernel" 14400 "/$1" "${steady_clock[@]}" \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        -drive "file=$run/inputs,format=raw,if=none,id=inputs,cache=unsafe" -device nvme,serial=2,drive=inputs |
        tee "$run/results" >&2
}
