# shellcheck shell=sh
# Runs in the guest with Debian's Linux 6.1.
# shellcheck source=/dev/null
. /settings
upager doctor
status=0
if [ $# -gt 0 ]; then
    guest-tests --include-ignored --color never "$@" || status=$?
    live-tests --color never "$@" || status=$?
    exit $status
fi
guest-tests --include-ignored --color never old_kernel:: missing:: || status=$?
# Left out: what 6.1 has no call for, and what old_kernel:: shows to be refused.
live-tests --color never textbook:: cap:: traps:: model:: endings:: \
    --skip guard_pages --skip sealed_pages --skip through_a_pidfd \
    --skip direct_reads --skip registered_buffers || status=$?
exit $status
