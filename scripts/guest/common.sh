#!/bin/bash
# What the scripts that boot a guest share. Source it from the project's root.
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

# GUEST_MACHINE=arm64 makes the guest an arm64 one, for which scripts/cross builds.
machine=${GUEST_MACHINE:-amd64}

fail() {
    echo "$0: $*" >&2
    exit 2
}

# need_package_lists PACKAGE...: brings apt's lists up to date, unless they offer all of these.
need_package_lists() {
    local package
    command -v apt-get >/dev/null || fail "this needs Debian's apt-get to fetch QEMU and kernels"
    for package; do
        if ! apt-cache "${apt_options[@]}" policy "$package" | grep -E '^ +[0-9]+ [a-z+]+:' >/dev/null; then
            apt-get "${apt_options[@]}" update -qq || fail "apt does not know $package; run: sudo apt-get update"
            return
        fi
    done
}

# unpack DIRECTORY PACKAGE...: the packages, and those of their dependencies that the host lacks.
unpack() {
    local directory=$1 lacking
    shift
    [ ! -d "$directory" ] || return 0
    need_package_lists "$@"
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

# from_archive NAME MACHINE SUITE COMMAND...: runs a function of this file with package lists of its
# own, and as if nothing were installed. Without a SUITE, they are of the host's sources.
from_archive() {
    local own=$work/apt-$1 mirror
    local apt_options=(-o "APT::Sandbox::User=$(id -un)" -o "APT::Architecture=$2" -o "APT::Architectures=$2"
        -o "Dir::State::Lists=$own/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$own")
    mkdir -p "$own/lists/partial"
    if [ -n "$3" ]; then
        # shellcheck disable=SC2016
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n1)
        echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $3 main" >"$own/sources.list"
        apt_options+=(-o "Dir::Etc::SourceList=$own/sources.list" -o Dir::Etc::SourceParts=-)
    fi
    "${@:4}"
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

# What the tests need of Debian's modules, in the order in which they are loaded.
modules=(crc32c_generic ext4 nvme virtio_pci 9pnet_virtio 9p fuse overlay ghash-generic ctr gcm tls nfsd nfsv4)

# add_module FROM TO NAME: unpacks a module after those that it needs, unless it is built in.
add_module() {
    local file needed
    file=$(find "$1" -name "${3//[-_]/[-_]}.ko*" -print -quit)
    [ -n "$file" ] && [ ! -e "$2/$3.ko" ] || return 0
    xz --decompress --force --stdout "$file" >"$2/$3.ko"
    for needed in $(tr '\0' '\n' <"$2/$3.ko" | LC_ALL=C sed -n 's/^depends=//p' | tr , ' '); do
        add_module "$1" "$2" "$needed"
    done
    echo "$3" >>"$2/order"
}

# find_debian_kernel VERSION [FLAVOUR [PACKAGE]]: sets `kernel` to the image of this package, or of
# Debian's newest of that version. Its modules lie beside it, in a directory named for its release.
find_debian_kernel() {
    local flavour=${2:-amd64} package=${3:-} release module
    local directory=$work/${package:-debian-$1-$flavour}
    kernel=$directory/image
    [ ! -e "$kernel" ] || return 0
    need_package_lists "${package:-linux-source-$1}"
    [ -n "$package" ] || package=$(apt-cache "${apt_options[@]}" pkgnames "linux-image-$1." |
        sed -n "/[0-9]-$flavour\$/p" | sort -V | tail -n1)
    [ -n "$package" ] || fail "apt has no Linux $1 for $flavour, as Debian 12 does"
    echo "fetching $package" >&2
    release=${package#linux-image-}
    download "$run/$package" "$package"
    dpkg-deb --extract "$run/$package"/*.deb "$run/$package"
    mkdir -p "$run/kernel/modules/$release"
    for module in "${modules[@]}"; do
        add_module "$run/$package" "$run/kernel/modules/$release" "$module"
    done
    mv "$run/$package"/boot/vmlinuz-* "$run/kernel/image"
    mv "$run/kernel" "$directory"
    rm -r "${run:?}/$package"
}

# Sets `kernel` to Debian's 6.1, or to the image or the package that GUEST_STOCK_KERNEL names.
find_stock_kernel() {
    kernel=${GUEST_STOCK_KERNEL:-}
    case $kernel in
        '' | linux-image-*) find_debian_kernel 6.1 amd64 "$kernel" ;;
        *) [ -f "$kernel" ] || fail "GUEST_STOCK_KERNEL names $kernel, which is no file" ;;
    esac
}

find_recent_kernel() {
    find_debian_kernel 6.12
}

# Debian 11's. It has neither exact addresses, nor the device, nor rootless mode.
find_old_kernel() {
    local modules=()
    from_archive bullseye amd64 bullseye find_debian_kernel 5.10 cloud-amd64
}

find_arm64_kernel() {
    local modules=(crc32c_generic ext4 nvme)
    from_archive arm64 arm64 '' find_debian_kernel 6.12 cloud-arm64
}

find_arm64-16k_kernel() {
    local modules=(crc32c_generic ext4 nvme)
    from_archive arm64 arm64 '' find_debian_kernel 6.12 arm64-16k
}

# build CARGO_ARGUMENT...: puts the executables into the guest's /bin, tests as NAME-tests.
build() {
    local file name cargo=(cargo) strip=strip
    [ "$machine" = amd64 ] || cargo=(scripts/cross aarch64-unknown-linux-gnu) strip=aarch64-linux-gnu-strip
    "${cargo[@]}" "$@" --message-format json-render-diagnostics >"$run/artifacts"
    mkdir -p "$root/bin"
    sed -n 's/.*"executable":"\([^"]*\)".*/\1/p' "$run/artifacts" | while read -r file; do
        name=$(basename "$file")
        [[ $file != */deps/* ]] || name=${name%-*}-tests
        "$strip" -o "$root/bin/$name" "$file"
    done
}

# Compiles tests/guest/programs/ into the guest's /programs.
build_guest_programs() {
    mkdir -p "$root/programs"
    for source in tests/guest/programs/*.c; do
        "${CC:-cc}" -O2 -Wall -Wextra -pthread -o "$root/programs/$(basename "$source" .c)" "$source"
    done
}

# The real programs that an arm64 guest has.
arm64_programs=(bash coreutils python3 sqlite3 util-linux xz-utils)

# Adds busybox, the libraries that the executables need, and init, and makes the image.
pack() {
    unpack "$work/tools" qemu-system-x86 qemu-system-common qemu-system-data seabios busybox-static
    local busybox library
    busybox=$(find "$work/tools" -type f -path '*/bin/busybox' -print -quit)
    if [ "$machine" = amd64 ]; then
        # ldd fails for the static ones.
        { ldd "$root"/bin/* "$root"/programs/* 2>/dev/null || true; } |
            sed -n 's|^\t\(.* => \)\?\(/[^ ]*\) (0x.*|\2|p' | sort -u | while read -r library; do
            install -D "$library" "$root$library"
        done
        install "$busybox" "$root/bin/busybox"
    else
        unpack "$work/tools-arm64" qemu-system-arm qemu-system-common
        from_archive arm64 arm64 '' unpack "$work/arm64-root" busybox-static libc6 libgcc-s1 "${arm64_programs[@]}"
        tar -C "$work/arm64-root" --exclude ./usr/share --exclude gconv -c . | tar -C "$root" -x
    fi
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
# `kernel_options` are added to the kernel's command line, and `processor` to its features. It has
# AES instructions, without which the store's cipher would take most of the time.
# Both cores share one thread, since on a busy host two would mostly wait for each other.
# With GUEST_CORES=1 there is one core, which is much faster there.
boot() {
    [ "$machine" = amd64 ] || { boot_arm64 "$@"; return; }
    local tools=$work/tools status files cores=(-smp 1)
    [ "${GUEST_CORES:-}" = 1 ] || cores=(
        -smp "2,sockets=2"
        -object "memory-backend-ram,id=first,size=512M" -numa "node,cpus=0,memdev=first"
        -object "memory-backend-ram,id=second,size=512M" -numa "node,cpus=1,memdev=second"
    )
    files=$(mktemp -d "$run/boot.XXXXXX")
    touch "$files/status" "$files/console"
    truncate --size 64M "$files/disk"
    LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu:$tools/lib/x86_64-linux-gnu \
        QEMU_MODULE_DIR=$tools/usr/lib/x86_64-linux-gnu/qemu \
        timeout --foreground "$(($2 * ${UPAGER_TEST_SLOWDOWN:-1}))" "$tools/usr/bin/qemu-system-x86_64" \
        -L "$tools/usr/share/qemu" -L "$tools/usr/share/seabios" \
        "${@:4}" -accel tcg,thread=single -cpu "qemu64,+ssse3,+sse4.1,+sse4.2,+xsave,+xsaveopt,+avx,+aes${processor:+,$processor}" "${cores[@]}" -m 1G \
        -drive "file=$files/disk,format=raw,if=none,id=disk,cache=unsafe" -device nvme,serial=1,drive=disk \
        -nodefaults -nic none -display none -no-reboot \
        -serial "file:$files/console" -serial stdio -serial "file:$files/status" \
        -kernel "$1" -initrd "$run/image" \
        -append "console=ttyS0 panic=-1 no_timer_check mitigations=off cryptomgr.notests ${kernel_options:-} UPAGER_GUEST=1 -- $3" \
        </dev/null || true
    status=$(tr -cd 0-9 <"$files/status")
    if [ -z "$status" ]; then
        tail -n 40 "$files/console" >&2
        echo "$0: the guest crashed, or ran out of time; UPAGER_TEST_SLOWDOWN=N gives it longer" >&2
    fi
    return "${status:-125}"
}

# The same for arm64. That machine has one serial port, so the status is the last line of the output.
boot_arm64() {
    local tools=$work/tools-arm64 log status
    log=$(mktemp "$run/boot.XXXXXX")
    truncate --size 4G "$log.disk"
    LD_LIBRARY_PATH=$tools/usr/lib/x86_64-linux-gnu:$tools/lib/x86_64-linux-gnu \
        timeout --foreground "$(($2 * ${UPAGER_TEST_SLOWDOWN:-1}))" "$tools/usr/bin/qemu-system-aarch64" \
        "${@:4}" -M virt -accel tcg,thread=single -cpu cortex-a76 -smp "${GUEST_CORES:-2}" -m 2G \
        -drive "file=$log.disk,format=raw,if=none,id=disk,cache=unsafe" -device nvme,serial=1,drive=disk \
        -nodefaults -nic none -display none -no-reboot -serial stdio -kernel "$1" -initrd "$run/image" \
        -append "console=ttyAMA0 loglevel=1 panic=-1 mitigations=off cryptomgr.notests UPAGER_GUEST=1 -- $3" \
        </dev/null | tee "$log" || true
    status=$(sed -n 's/^status \([0-9]*\).*/\1/p' "$log")
    [ -n "$status" ] || echo "$0: the guest crashed, or ran out of time; UPAGER_TEST_SLOWDOWN=N gives it longer" >&2
    return "${status:-125}"
}
