//! What holds a page by a plain reference, or changes it unseen. These run on Linux 6.1 and 6.12.

use crate::support::{Outcome, Run, alone, c_program};
use crate::{program, set_up_guest};

/// A run of `command` under each policy. It and upager are started through `wrapper`.
fn runs(wrapper: &[&str], command: &[String]) -> [Outcome; 2] {
    alone(&Vec::from_iter(wrapper.iter().copied().chain(command.iter().map(String::as_str))))
        .succeeded();
    ["clock", "fifo"].map(|policy| {
        Run::new(&format!("--frames 64 --policy {policy}"), command).through(wrapper).outcome()
    })
}

#[track_caller]
fn arrives(wrapper: &[&str], command: &[String]) {
    for run in runs(wrapper, command) {
        run.succeeded();
        assert!(run.count("evictions") > 0, "it was hardly paged: {}", *run);
    }
}

/// `start` sets up the file, and runs the rest of its words.
fn large_reads_arrive(start: &[&str], file: &str) {
    let reader = c_program("large_read");
    for (giving, taking) in
        [(None, "plain"), (None, "thread"), (Some("bequeath"), "inherited"), (Some("send"), "sent")]
    {
        let giver = giving.map_or(Vec::new(), |how| vec![&*reader, file, how]);
        arrives(&[start, &giver].concat(), &program("large_read", &format!("{file} {taking}")));
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn large_reads_from_9p_arrive() {
    set_up_guest(
        "mkdir /9p; mount -t 9p -o trans=virtio,cache=none,msize=2097152 share /9p
        /programs/large_read /9p/file create",
    );
    large_reads_arrive(&[], "/9p/file");
    // The device takes one mount at a time.
    set_up_guest("umount /9p");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn large_reads_through_an_overlay_on_9p_arrive() {
    set_up_guest(
        "mkdir /lower /empty /overlay; mount -t 9p -o trans=virtio,cache=none,msize=2097152 share /lower
        /programs/large_read /lower/layered create
        mount -t overlay -o lowerdir=/lower:/empty none /overlay; umount -l /lower",
    );
    let runs = runs(&[], &program("large_read", "/overlay/layered plain"));
    set_up_guest("umount /overlay");
    runs.iter().for_each(|run| _ = run.succeeded());
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn large_reads_from_fuse_arrive_even_if_the_server_is_paged_too() {
    set_up_guest("mkdir /fuse");
    arrives(&[&c_program("fuse_server"), "/fuse"], &program("large_read", "/fuse/file plain"));
    arrives(&[], &program("fuse_server", "/fuse /programs/large_read /fuse/file plain"));
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn large_direct_reads_from_nfs_arrive_or_stop_the_program_if_they_do_not_wait() {
    // The kernel's own server, with its tables filled by hand in place of mountd.
    set_up_guest(
        r#"mkdir /export /nfs; mount -t tmpfs none /export; /programs/large_read /export/file create
        mount -t nfsd none /proc/fs/nfsd; cd /proc/fs/nfsd
        echo '-3 +4' >versions; echo 10 >nfsv4gracetime; echo 'tcp 2049' >portlist; echo 1 >threads
        cd /proc/net/rpc; never=2147483647
        echo "nfsd 127.0.0.1 $never local" >auth.unix.ip/channel
        echo "local /export $never $((0x2402)) 0 0 0" >nfsd.export/channel
        printf '%s\n' "local 1 \\x00000000 $never /export" >nfsd.fh/channel
        mount -t nfs4 -o vers=4.1,addr=127.0.0.1,clientaddr=127.0.0.1 127.0.0.1:/ /nfs"#,
    );
    let direct = ["env", "DIRECT=1"];
    large_reads_arrive(&direct, "/nfs/file");
    for (how, name) in [("aio", "AIO"), ("uring", "io_uring")] {
        for run in runs(&direct, &program("large_read", &format!("/nfs/file {how}"))) {
            // Before Linux 6.8 the program finds no io_uring.
            let lacks_it = run.stderr.contains("lacks io_uring");
            run.exited_with(if lacks_it { 77 } else { 125 }).said(name);
        }
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn records_of_kernel_tls_arrive() {
    let command = program("kernel_tls", "");
    arrives(&[], &command);
    Run::new("--frames 64 --policy lru", &command).success();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn no_write_is_lost_while_ksm_runs() {
    set_up_guest("cd /sys/kernel/mm/ksm; echo 1 >run");
    let runs = runs(&[], &program("merged_pages", "madvise"));
    set_up_guest("echo 2 >/sys/kernel/mm/ksm/run");
    for run in runs {
        assert_eq!(run.succeeded().text(), "not mergeable\n");
    }
}
