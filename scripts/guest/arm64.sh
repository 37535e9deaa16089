# shellcheck shell=sh
# Runs in an arm64 guest, for scripts/test-arm64.
# shellcheck source=/dev/null
. /settings
# The store and the tests' files belong on a disk, which shows up a moment after its driver.
until [ -e /dev/nvme0n1 ]; do sleep 0.1; done
mke2fs -b 4096 -i 262144 /dev/nvme0n1 >/dev/null && mount -t ext4 /dev/nvme0n1 /var/tmp && chmod 1777 /var/tmp || exit
# So do the libraries, whose pages would otherwise be shared memory.
cp -a /lib/. /var/tmp/lib && mount --bind /var/tmp/lib /lib || exit
upager doctor
status=0
suite() {
    name=$1
    shift
    "$name-tests" --color never --test-threads 1 "$@" || status=$?
}
case ${1:-} in
    # A fault takes about fifty times as long here, and some rounds make 100,000.
    soak) shift && UPAGER=upager UPAGER_TEST_SLOWDOWN=$((4 * UPAGER_TEST_SLOWDOWN)) python3 /checkout/scripts/soak "$@" || status=$? ;;
    run) sh -c "$2" || status=$? ;;
    all) for name in live pool profile region rootless size; do suite "$name" --skip examples::; done ;;
    '')
        export UPAGER_REQUIRE_ALL=1
        suite live the_lecture_string a_moved_range children_see_pages executable_pages \
            one_instruction_gets an_ignored_signal_interrupts no_transfer_is_cut
        UPAGER_TEST_FLAGS='--mode rootless' suite live system_calls_get_all handlers_run_on
        suite region the_lecture_string
        upager size -- upager-workloads sequential --pages 2000 --write || status=$?
        ;;
    *) suite "$@" ;;
esac
exit $status
