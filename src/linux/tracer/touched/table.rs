//! What each system call touches of the program's memory.

use super::needs::Need::{self, *};
use super::needs::Size::{self, *};
use super::{ioctls, nested};
use crate::linux::sys::arch::LARGEST_PAGE;
use crate::linux::sys::arch::calls::*;
use crate::model::page::Access::{Read, Write};

const INT: Size = Bytes(4);
const LONG: Size = Bytes(8);
const SIGNALS: Size = Bytes(8);
const TIME: Size = Bytes(16);
const TWO_TIMES: Size = Bytes(32);
const LIMIT: Size = Bytes(16);
const STAT: Size = Bytes(size_of::<libc::stat>() as u64);
const STATFS: Size = Bytes(120);
const USAGE: Size = Bytes(144);
const SIGINFO: Size = Bytes(128);
const SIGEVENT: Size = Bytes(64);
const QUEUE: Size = Bytes(64);
const A_FEW_KIB: Size = Bytes(4096);
const EVENT: u64 = size_of::<libc::epoll_event>() as u64;
const ATTRIBUTE: u64 = 64 << 10;

macro_rules! table {
    ($($($call:ident)+ => $needs:expr,)*) => {
        /// Each call's number, the name of that number, and its needs.
        pub(in crate::linux::tracer) const CALLS: &[(u32, &str, &[Need])] =
            &[$($(($call, stringify!($call), &$needs),)+)*];
    };
}

table! {
    // Reading and writing.
    __NR_read __NR_pread64 => [Out(1, Length(2))],
    __NR_write __NR_pwrite64 => [In(1, Length(2))],
    __NR_readv __NR_preadv __NR_preadv2 => [Vectors(1, Write)],
    __NR_writev __NR_pwritev __NR_pwritev2 => [Vectors(1, Read)],
    __NR_vmsplice => [Vectors(1, Write)],
    __NR_sendfile => [Out(2, LONG)],
    __NR_splice __NR_copy_file_range => [Out(1, LONG), Out(3, LONG)],
    __NR_getrandom => [Out(0, Length(1))],
    __NR_ioctl => [Nested(ioctls::ioctl)],
    __NR_fcntl => [Out(2, Bytes(32))],
    __NR_pipe __NR_pipe2 => [Out(0, LONG)],
    __NR_cachestat => [In(1, Bytes(16)), Out(2, Bytes(40))],

    // Waiting.
    __NR_futex => [Nested(nested::futex)],
    __NR_futex_wake => [Out(0, INT)],
    __NR_futex_wait => [Out(0, INT), In(4, TIME)],
    __NR_futex_waitv => [Nested(nested::futex_waitv), In(3, TIME)],
    __NR_futex_requeue => [Nested(nested::futex_requeue)],
    __NR_poll => [Out(0, Count(1, 8))],
    __NR_ppoll => [Out(0, Count(1, 8)), Out(2, TIME), In(3, SIGNALS)],
    __NR_select => [Out(1, Bits(0)), Out(2, Bits(0)), Out(3, Bits(0)), Out(4, TIME)],
    __NR_pselect6 =>
        [Out(1, Bits(0)), Out(2, Bits(0)), Out(3, Bits(0)), Out(4, TIME), Nested(nested::pselect)],
    __NR_epoll_ctl => [In(3, Bytes(EVENT))],
    __NR_epoll_wait => [Out(1, Count(2, EVENT))],
    __NR_epoll_pwait => [Out(1, Count(2, EVENT)), In(4, SIGNALS)],
    __NR_epoll_pwait2 => [Out(1, Count(2, EVENT)), In(3, TIME), In(4, SIGNALS)],
    __NR_nanosleep => [In(0, TIME), Out(1, TIME)],
    __NR_clock_nanosleep => [In(2, TIME), Out(3, TIME)],
    __NR_wait4 => [Out(1, INT), Out(3, USAGE)],
    __NR_waitid => [Out(2, SIGINFO), Out(4, USAGE)],
    __NR_restart_syscall => [AsBefore],

    // Files.
    __NR_open __NR_creat __NR_access __NR_truncate __NR_chdir __NR_chroot __NR_mkdir __NR_rmdir
    __NR_unlink __NR_chmod __NR_chown __NR_lchown __NR_mknod __NR_acct __NR_umount2 __NR_swapon
    __NR_swapoff __NR_uselib __NR_memfd_create __NR_mq_unlink __NR_fsopen __NR_delete_module =>
        [Text(0)],
    __NR_openat __NR_mkdirat __NR_mknodat __NR_fchownat __NR_unlinkat __NR_fchmodat __NR_fchmodat2
    __NR_faccessat __NR_faccessat2 __NR_inotify_add_watch __NR_fremovexattr __NR_open_tree
    __NR_fspick __NR_finit_module => [Text(1)],
    __NR_rename __NR_link __NR_symlink __NR_pivot_root __NR_removexattr __NR_lremovexattr =>
        [Text(0), Text(1)],
    __NR_renameat __NR_renameat2 __NR_linkat __NR_move_mount __NR_removexattrat =>
        [Text(1), Text(3)],
    __NR_symlinkat => [Text(0), Text(2)],
    __NR_openat2 => [Text(1), In(2, AtMost(3, LARGEST_PAGE))],
    __NR_stat __NR_lstat => [Text(0), Out(1, STAT)],
    __NR_fstat => [Out(1, STAT)],
    __NR_newfstatat => [Text(1), Out(2, STAT)],
    __NR_statx => [Text(1), Out(4, Bytes(256))],
    __NR_statfs => [Text(0), Out(1, STATFS)],
    __NR_fstatfs __NR_ustat => [Out(1, STATFS)],
    __NR_getdents __NR_getdents64 => [Out(1, Count(2, 1))],
    __NR_getcwd => [Out(0, AtMost(1, LARGEST_PAGE))],
    __NR_readlink => [Text(0), Out(1, AtMost(2, LARGEST_PAGE))],
    __NR_readlinkat => [Text(1), Out(2, AtMost(3, LARGEST_PAGE))],
    __NR_utime __NR_utimes => [Text(0), In(1, TWO_TIMES)],
    __NR_futimesat __NR_utimensat => [Text(1), In(2, TWO_TIMES)],
    __NR_setxattr __NR_lsetxattr => [Text(0), Text(1), In(2, AtMost(3, ATTRIBUTE))],
    __NR_fsetxattr => [Text(1), In(2, AtMost(3, ATTRIBUTE))],
    __NR_getxattr __NR_lgetxattr => [Text(0), Text(1), Out(2, AtMost(3, ATTRIBUTE))],
    __NR_fgetxattr => [Text(1), Out(2, AtMost(3, ATTRIBUTE))],
    __NR_listxattr __NR_llistxattr => [Text(0), Out(1, AtMost(2, ATTRIBUTE))],
    __NR_flistxattr => [Out(1, AtMost(2, ATTRIBUTE))],
    __NR_listxattrat => [Text(1), Out(3, AtMost(4, ATTRIBUTE))],
    __NR_setxattrat __NR_getxattrat => [Text(1), Text(3), Nested(nested::attribute_at)],
    __NR_file_getattr __NR_file_setattr => [Text(1), Out(2, AtMost(3, LARGEST_PAGE))],
    __NR_fanotify_mark => [Text(4)],
    __NR_name_to_handle_at => [Text(1), Out(2, Bytes(136)), Out(3, LONG)],
    __NR_open_by_handle_at => [In(1, Bytes(136))],
    __NR_mount => [Text(0), Text(1), Text(2), In(4, A_FEW_KIB)],
    __NR_mount_setattr __NR_open_tree_attr => [Text(1), In(3, AtMost(4, LARGEST_PAGE))],
    __NR_statmount => [In(0, A_FEW_KIB), Out(1, Length(2))],
    __NR_listmount => [In(0, A_FEW_KIB), Out(1, Count(2, 8))],

    // Sockets.
    __NR_connect __NR_bind => [In(1, Count(2, 1))],
    __NR_accept __NR_accept4 __NR_getsockname __NR_getpeername => [Out(1, Stored(2)), Out(2, INT)],
    __NR_socketpair => [Out(3, LONG)],
    __NR_sendto => [In(1, Length(2)), In(4, Count(5, 1))],
    __NR_recvfrom => [Out(1, Length(2)), Out(4, Stored(5)), Out(5, INT)],
    __NR_sendmsg => [Nested(nested::sendmsg)],
    __NR_recvmsg => [Nested(nested::recvmsg)],
    __NR_sendmmsg => [Nested(nested::sendmmsg)],
    __NR_recvmmsg => [Nested(nested::recvmmsg), Out(4, TIME)],
    __NR_setsockopt => [In(3, Count(4, 1)), Nested(nested::socket_option)],
    __NR_getsockopt => [Out(3, Stored(4)), Out(4, INT), Nested(nested::socket_option)],

    // Signals and time.
    __NR_rt_sigaction => [In(1, Bytes(32)), Out(2, Bytes(32))],
    __NR_rt_sigprocmask => [In(1, SIGNALS), Out(2, SIGNALS)],
    __NR_rt_sigreturn => [SignalFrame],
    __NR_rt_sigpending => [Out(0, SIGNALS)],
    __NR_rt_sigsuspend => [In(0, SIGNALS)],
    __NR_rt_sigtimedwait => [In(0, SIGNALS), Out(1, SIGINFO), In(2, TIME)],
    __NR_rt_sigqueueinfo __NR_pidfd_send_signal => [In(2, SIGINFO)],
    __NR_rt_tgsigqueueinfo => [In(3, SIGINFO)],
    __NR_sigaltstack => [In(0, Bytes(24)), Out(1, Bytes(24))],
    __NR_signalfd __NR_signalfd4 => [In(1, SIGNALS)],
    __NR_time => [Out(0, LONG)],
    __NR_times => [Out(0, TWO_TIMES)],
    __NR_gettimeofday __NR_settimeofday => [Out(0, TIME), Out(1, LONG)],
    __NR_clock_gettime __NR_clock_getres __NR_clock_settime __NR_sched_rr_get_interval =>
        [Out(1, TIME)],
    __NR_getitimer __NR_timer_gettime __NR_timerfd_gettime => [Out(1, TWO_TIMES)],
    __NR_setitimer => [In(1, TWO_TIMES), Out(2, TWO_TIMES)],
    __NR_timer_settime __NR_timerfd_settime => [In(2, TWO_TIMES), Out(3, TWO_TIMES)],
    __NR_timer_create => [In(1, SIGEVENT), Out(2, INT)],
    __NR_adjtimex => [Out(0, Bytes(208))],
    __NR_clock_adjtime => [Out(1, Bytes(208))],

    // Processes.
    __NR_clone => [Nested(nested::clone)],
    __NR_clone3 => [Nested(nested::clone3)],
    __NR_execve => [Text(0), Texts(1), Texts(2), TidWord],
    __NR_execveat => [Text(1), Texts(2), Texts(3), TidWord],
    __NR_rseq => [Out(0, Count(1, 1))],
    __NR_get_robust_list => [Out(1, LONG), Out(2, LONG)],
    __NR_prctl => [Nested(nested::prctl)],
    __NR_arch_prctl __NR_sched_setparam __NR_sched_getparam => [Out(1, LONG)],
    __NR_seccomp => [Nested(nested::seccomp)],
    __NR_uname => [Out(0, Bytes(390))],
    __NR_sysinfo => [Out(0, Bytes(112))],
    __NR_getrlimit __NR_setrlimit => [Out(1, LIMIT)],
    __NR_prlimit64 => [In(2, LIMIT), Out(3, LIMIT)],
    __NR_getrusage => [Out(1, USAGE)],
    __NR_getgroups __NR_setgroups => [Out(1, Count(0, 4))],
    __NR_getresuid __NR_getresgid => [Out(0, INT), Out(1, INT), Out(2, INT)],
    __NR_capget __NR_capset => [Out(0, LONG), Out(1, Bytes(24))],
    __NR_getcpu => [Out(0, INT), Out(1, INT)],
    __NR_sched_setscheduler => [In(2, INT)],
    __NR_sched_setaffinity __NR_sched_getaffinity => [Out(2, AtMost(1, LARGEST_PAGE))],
    __NR_sched_setattr __NR_sched_getattr => [Out(1, A_FEW_KIB)],
    __NR_set_thread_area __NR_get_thread_area => [Out(0, Bytes(16))],
    __NR_modify_ldt => [Out(1, AtMost(2, 64 << 10))],
    __NR_sethostname __NR_setdomainname __NR_landlock_create_ruleset => [In(0, AtMost(1, LARGEST_PAGE))],
    __NR_landlock_add_rule => [In(2, Bytes(32))],
    __NR_syslog => [Out(1, Count(2, 1))],
    __NR_kcmp => [In(4, Bytes(12))],
    __NR_init_module => [In(0, Length(1)), Text(2)],
    __NR_add_key => [Text(0), Text(1), In(2, AtMost(3, 1 << 20))],
    __NR_request_key => [Text(0), Text(1), Text(2)],

    // Memory. The kernel faults in what it locks or populates.
    __NR_mlock => [Out(0, Range(1))],
    __NR_mlock2 => [Nested(nested::mlock2)],
    __NR_madvise => [Nested(nested::madvise)],
    __NR_mincore => [Nested(nested::mincore)],
    __NR_process_madvise => [Nested(nested::process_madvise)],
    __NR_process_vm_readv => [Vectors(1, Write), Remote(Read)],
    __NR_process_vm_writev => [Vectors(1, Read), Remote(Write)],
    __NR_mbind => [In(3, Bits(4))],
    __NR_set_mempolicy => [In(1, Bits(2))],
    __NR_get_mempolicy => [Out(0, INT), Out(1, Bits(2)), In(3, Bytes(1))],
    __NR_migrate_pages => [In(2, Bits(1)), In(3, Bits(1))],
    __NR_move_pages => [In(2, Count(1, 8)), In(3, Count(1, 4)), Out(4, Count(1, 4))],

    // Between processes.
    __NR_shmctl __NR_msgctl => [Out(2, Bytes(120))],
    __NR_semctl => [Nested(nested::semctl)],
    __NR_semop => [In(1, Count(2, 6))],
    __NR_semtimedop => [In(1, Count(2, 6)), In(3, TIME)],
    __NR_msgsnd __NR_msgrcv => [Nested(nested::queued_message)],
    __NR_mq_open => [Text(0), In(3, QUEUE)],
    __NR_mq_timedsend => [In(1, Length(2)), In(4, TIME)],
    __NR_mq_timedreceive => [Out(1, Length(2)), Out(3, INT), In(4, TIME)],
    __NR_mq_getsetattr => [In(1, QUEUE), Out(2, QUEUE)],

    // Too many forms to list.
    __NR_ptrace __NR_bpf __NR_keyctl __NR_perf_event_open __NR_quotactl __NR_quotactl_fd
    __NR_fsconfig __NR_mq_notify __NR_sysfs __NR_reboot __NR_kexec_load __NR_kexec_file_load
    __NR_lsm_get_self_attr __NR_lsm_set_self_attr __NR_lsm_list_modules => [Guess],

    // They use memory after the call has returned.
    __NR_io_uring_setup __NR_io_uring_enter __NR_io_uring_register => [Refused("io_uring")],
    __NR_io_setup __NR_io_submit __NR_io_getevents __NR_io_pgetevents __NR_io_cancel
    __NR_io_destroy => [Refused("AIO")],

    // They touch nothing.
    __NR_close __NR_close_range __NR_lseek __NR_dup __NR_dup2 __NR_dup3 __NR_flock __NR_fsync
    __NR_fdatasync __NR_sync __NR_syncfs __NR_sync_file_range __NR_ftruncate __NR_fallocate
    __NR_fadvise64 __NR_readahead __NR_fchdir __NR_fchmod __NR_fchown __NR_umask __NR_tee
    __NR_fsmount __NR_socket __NR_shutdown __NR_listen __NR_epoll_create __NR_epoll_create1
    __NR_eventfd __NR_eventfd2 __NR_timerfd_create __NR_inotify_init __NR_inotify_init1
    __NR_inotify_rm_watch __NR_fanotify_init __NR_memfd_secret __NR_userfaultfd __NR_mmap
    __NR_munmap __NR_mremap __NR_mprotect __NR_brk __NR_msync __NR_munlock __NR_mlockall
    __NR_munlockall __NR_mseal __NR_remap_file_pages __NR_pkey_mprotect __NR_pkey_alloc
    __NR_pkey_free __NR_map_shadow_stack __NR_membarrier __NR_set_mempolicy_home_node __NR_shmget
    __NR_shmat __NR_shmdt __NR_semget __NR_msgget __NR_fork __NR_vfork __NR_exit __NR_exit_group
    __NR_set_tid_address __NR_set_robust_list __NR_unshare __NR_setns __NR_personality __NR_kill
    __NR_tkill __NR_tgkill __NR_pause __NR_alarm __NR_timer_getoverrun __NR_timer_delete
    __NR_pidfd_open __NR_pidfd_getfd __NR_process_mrelease __NR_getpid __NR_getppid __NR_gettid
    __NR_getpgrp __NR_getpgid __NR_setpgid __NR_getsid __NR_setsid __NR_getuid __NR_geteuid
    __NR_getgid __NR_getegid __NR_setuid __NR_setgid __NR_setreuid __NR_setregid __NR_setresuid
    __NR_setresgid __NR_setfsuid __NR_setfsgid __NR_getpriority __NR_setpriority __NR_ioprio_get
    __NR_ioprio_set __NR_sched_yield __NR_sched_getscheduler __NR_sched_get_priority_max
    __NR_sched_get_priority_min __NR_vhangup __NR_iopl __NR_ioperm __NR_landlock_restrict_self
    __NR_uretprobe => [],

    // No kernel has them any more.
    __NR__sysctl __NR_create_module __NR_get_kernel_syms __NR_query_module __NR_nfsservctl
    __NR_getpmsg __NR_putpmsg __NR_afs_syscall __NR_tuxcall __NR_security __NR_vserver
    __NR_lookup_dcookie __NR_epoll_ctl_old __NR_epoll_wait_old => [],
}
