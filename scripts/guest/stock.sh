# shellcheck shell=sh
# Runs in the guest with Debian's Linux 6.1.
# shellcheck source=/dev/null
. /settings
upager doctor
status=0
if [ $# -gt 0 ]; then
    guest-tests --include-ignored --test-threads 1 --color never "$@" || status=$?
    live-tests --color never "$@" || status=$?
    region-tests --color never "$@" || status=$?
    exit $status
fi
guest-tests --include-ignored --test-threads 1 --color never \
    old_kernel:: held_pages:: missing::a_sampler || status=$?
# Those that depend most on how pages are taken out and followed. All of traps:: would take minutes.
live-tests --color never \
    the_lecture_string only_dirty_pages each_kind_of_anonymous a_static_program \
    a_moved_range a_replaced_range discarded_pages_come the_heap_regrows populated_ranges \
    protected_pages executable_pages locked_pages spliced_pages \
    children_see_pages writes_after_a_fork a_child_of_vfork threads_fault_on_one_page \
    an_exiting_thread system_calls_get_all process_vm_writev futex_words writes_to_proc_mem || status=$?
# Two need cargo or util-linux's losetup, two need the disk, and three would take minutes.
region-tests --color never --skip examples:: --skip a_block_device --skip with_root_a_direct_read \
    --skip a_loop_that_alternates --skip every_policy_faults --skip a_hundred_kills \
    --skip a_file_may_bypass || status=$?
# This kernel's tmpfs has no O_DIRECT. A test in old_kernel:: has mounted the disk.
UPAGER_TEST_SCRATCH=/disk region-tests --color never a_file_may_bypass with_root_a_direct_read || status=$?
exit $status
