# shellcheck shell=sh
# Runs in the guest with Debian's Linux 6.12.
# shellcheck source=/dev/null
. /settings
upager doctor
if [ $# -eq 0 ]; then
    # Not every host has protection keys. Only a disk pins the pages that are read into.
    mkdir /keyed && mke2fs /dev/nvme0n1 >/dev/null && mount -t ext4 /dev/nvme0n1 /keyed &&
        UPAGER_TEST_SCRATCH=/keyed live-tests --color never with_a_protection_key && umount /keyed || exit
    set -- held_pages:: recent_kernel::
fi
guest-tests --include-ignored --test-threads 1 --color never "$@"
