# shellcheck shell=sh
# Runs in the guest with Debian's Linux 5.10.
# shellcheck source=/dev/null
. /settings
upager doctor
[ $# -gt 0 ] || set -- the_lecture_string a_moved_range writes_after_a_fork one_instruction_gets
status=0
live-tests --color never "$@" || status=$?
region-tests --color never "$@" || status=$?
exit $status
