# shellcheck shell=sh
# Runs in an arm64 guest, for scripts/test-arm64.
# shellcheck source=/dev/null
. /settings
upager doctor
status=0
suite() {
    name=$1
    shift
    "$name-tests" --color never --test-threads 1 "$@" || status=$?
}
case ${1:-} in
    soak) UPAGER=upager python3 /checkout/scripts/soak "$2" || status=$? ;;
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
