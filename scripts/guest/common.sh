#!/bin/bash
# What scripts/test-guest and scripts/bench-samplers share. Source it from the project's root.
# Packages are unpacked under target/guest/, and the host is left as it is.

work=${CARGO_TARGET_DIR:-target}/guest
mkdir -p "$work"
work=$(realpath "$work")
run=$(mktemp -d "$work/run.XXXXXX")
trap 'rm -rf "$run"' EXIT
# The guest's file system.
root=$run/root

# Containers often keep no package cache, and each call would then take seconds to make its own.
apt_options=(-o "Dir::Cache::pkgcache=$work/packages.bin" -o "APT::Sandbox::User=$(id -un)")

fail() {
    echo "$0: $*" >&2
    exit 2
}

need_package_lists() {
    command -v apt-get >/dev/null || fail "this needs Debian's apt-get to fetch QEMU and kernels"
    if ! apt-cache "${apt_options[@]}" policy busybox-static | grep -E '^ +[0-9]+ [a-z+]+:' >/dev/null; then
        apt-get update -qq || fail "apt has no package lists; run: sudo apt-get update"
    fi
}

# unpack DIRECTORY PACKAGE...: the packages, and those of their dependencies that the host lacks.
unpack() {
    local directory=$1 lacking
    shift
    [ ! -d "$directory" ] || return 0
    need_package_lists
    echo "fetching $*" >&2
    lacking=$(apt-get "${apt_options[@]}" install --simulate --no-install-recommends "$@" |
        sed -n 's/^Inst \([^ ]*\).*/\1/p')
    # shellcheck disable=SC2086
    download "$run/debs" "$@" $lacking
    for package in "$run"/debs/*.deb; do
        dpkg-deb --extract "$package" "$run/unpacked"
    done
    rm -r "$run/debs"
    mv "$run/unpacked" "$directory"
}

# download DIRECTORY PACKAGE...
download() {
    mkdir -p "$1"
    (cd "$1" && apt-get "${apt_options[@]}" download -qq "${@:2}" >&2) ||
        fail "cannot download ${*:2}; try: sudo apt-get update"
}

# Sets `kernel` to one with idle-page tracking.
find_full_kernel() {
    kernel=${GUEST_KERNEL:-$work/linux-$(cksum <scripts/guest/kernel.config | cut -d' ' -f1)}
    if [ -z "${GUEST_KERNEL:-}" ] && [ ! -e "$kernel" ]; then
        scripts/guest/build-kernel "$kernel"
    fi
    [ -f "$kernel" ] || fail "GUEST_KERNEL names $kernel, which is no file"
}

# Sets `kernel` to Debian's 6.1.
find_stock_kernel() {
    kernel=${GUEST_STOCK_KERNEL:-$work/linux-stock}
    if [ -z "${GUEST_STOCK_KERNEL:-}" ] && [ ! -e "$kernel" ]; then
        local package
        need_package_lists
        package=$(apt-cache "${apt_options[@]}" pkgnames linux-image-6.1.0- |
            sed -n '/[0-9]-cloud-amd64$/p' | sort -V | tail -n1)
        [ -n "$package" ] || fail "apt has no Linux 6.1, as Debian 12 does; name an image in GUEST_STOCK_KERNEL"
        echo "fetching $package" >&2
        download "$run/stock" "$package"
        dpkg-deb --fsys-tarfile "$run"/stock/*.deb | tar -xO --wildcards './boot/vmlinuz-*' >"$run/stock/image"
        mv "$run/stock/image" "$kernel"
    fi
    [ -f "$kernel" ] || fail "GUEST_STOCK_KERNEL names $kernel, which is no file"
}

# build CARGO_ARGUMENT...: puts the executables into the guest's /bin, tests as NAME-tests.
build() {
    local file name
    cargo "$@" --message-format json-render-diagnostics >"$run/artifacts"
    mkdir -p "$root/bin"
    sed -n 's/.*"executable":"\([^"]*\)".*/\1/p' "$run/artifacts" | while read -r file; do
        name=$(basename "$file")
        [[ $file != */deps/* ]] || name=${name%-*}-tests
        strip -o "$root/bin/$name" "$file"
    done
}

# Compiles tests/guest/programs/ into the guest's /programs.
build_guest_programs() {
    mkdir -p "$root/programs"
    for source in tests/guest/programs/*.c; do
        "${CC:-cc}" -O2 -Wall -Wextra -pthread -o "$root/programs/$(basename "$source" .c)" "$source"
    done
}

# Adds busybox, the libraries that the executables need, and init, and makes the image.
pack() {
    unpack "$work/tools" qemu-system-x86 qemu-system-common qemu-system-data seabios busybox-static
    local busybox library
    busybox=$(find "$work/tools" -type f -path '*/bin/busybox' -print -quit)
    # ldd fails for the static ones.
    { ldd "$root"/bin/* "$root"/programs/* 2>/dev/null || true; } |
        sed -n 's|^\t\(.* => \)\?\(/[^ ]*\) (0x.*|\2|p' | sort -u | while read -r library; do
        install -D "$library" "$root$library"
    done
    install "$busybox" "$root/bin/busybox"
    install scripts/guest/init "$root/init"
    chmod -R a+rX "$root"
    (cd "$root" && find . | "$busybox" cpio -o -H newc -R 0:0 >"$run/image" 2>/dev/null)
}

# With these arguments the guest's clock counts instructions, at 2 ns each, so that a busy host
# changes neither counts nor times.
# shellcheck disable=SC2034
steady_clock=(-icount shift=1)

# boot KERNEL SECONDS SCRIPT [QEMU_ARGUMENT...]: runs a script of the image on two cores and two
# nodes, with no network. Its output comes to standard output, and its status is returned.
# Both cores share one thread, since on a busy host two would mostly wait for each other.
boot() {
    local tools=$work/tools status files
    files=$(mktemp -d "$run/boot.XXXXXX")
    touch "$files/status" "$files/console"
    truncate --size 64M "$files/disk"
    LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu:$tools/lib/x86_64-linux-gnu \
        QEMU_MODULE_DIR=$tools/usr/lib/x86_64-linux-gnu/qemu \
        timeout --foreground "$(($2 * ${UPAGER_TEST_SLOWDOWN:-1}))" "$tools/usr/bin/qemu-system-x86_64" \
        -L "$tools/usr/share/qemu" -L "$tools/usr/share/seabios" \
        "${@:4}" -accel tcg,thread=single -cpu qemu64 -smp 2,sockets=2 -m 1G \
        -object memory-backend-ram,id=first,size=512M -numa node,cpus=0,memdev=first \
        -object memory-backend-ram,id=second,size=512M -numa node,cpus=1,memdev=second \
        -drive "file=$files/disk,format=raw,if=none,id=disk,cache=unsafe" -device nvme,serial=1,drive=disk \
        -nodefaults -nic none -display none -no-reboot \
        -serial "file:$files/console" -serial stdio -serial "file:$files/status" \
        -kernel "$1" -initrd "$run/image" \
        -append "console=ttyS0 panic=-1 no_timer_check mitigations=off cryptomgr.notests UPAGER_GUEST=1 -- $3" \
        </dev/null || true
    status=$(tr -cd 0-9 <"$files/status")
    if [ -z "$status" ]; then
        tail -n 40 "$files/console" >&2
        echo "$0: the guest crashed, or ran out of time; UPAGER_TEST_SLOWDOWN=N gives it longer" >&2
    fi
    return "${status:-125}"
}
