# shellcheck shell=sh
# Runs in the guest with Debian's Linux 6.12.
# shellcheck source=/dev/null
. /settings
upager doctor
[ $# -gt 0 ] || set -- held_pages:: recent_kernel::
guest-tests --include-ignored --test-threads 1 --color never "$@"
