# shellcheck shell=sh
# Runs in the guest that has both timer samplers.
# shellcheck source=/dev/null
. /settings
upager doctor
[ $# -gt 0 ] || set -- --skip old_kernel:: --skip held_pages:: --skip recent_kernel::
# One at a time, since they turn swap on and off, and some counts depend on time.
guest-tests --include-ignored --test-threads 1 --color never "$@"
