//! Few processes, little memory, full disks and outputs that fail.

use support::{is_root, ready};

use super::*;

const OFFLINE: [&str; 8] = [
    "sim -k 2,3 -p fifo,min --refs '1 2 3 1'",
    "sim -k 4 --allocation global,equal --refs '1 2 3 1'",
    "curve -p lru,fifo,min --refs '1 2 3 1'",
    "gen loop",
    "report - < $RELEASED/run.json",
    "policies",
    "man",
    "completions bash",
];
const LIVE: [&str; 5] = [
    "run -k 64 -- true",
    "compare -k 64 -p min -- true",
    "mix -k 64 --job true",
    "curve -- upager-walk 1",
    "doctor",
];

/// Root is exempt from the limit, and the build directory may be closed to others.
fn without_threads(arguments: &str) -> Finished {
    let user = match nix::unistd::geteuid().is_root() {
        true => "setpriv --reuid 65534 --regid 65534 --clear-groups",
        false => "",
    };
    shell(&format!("{user} prlimit --nproc=1 /proc/self/fd/9 9<$(command -v upager) {arguments}"))
}

#[test]
fn simulations_need_no_second_thread() {
    for command in OFFLINE {
        let free = shell(&format!("upager {command}"));
        assert!(without_threads(command).succeeded().stdout == free.stdout, "{command}");
    }
}

#[test]
fn a_live_command_that_can_start_no_thread_fails_in_order() {
    let endless_input = "compare -k 64 -- true < <(yes | head -c 1M; sleep 3)";
    for command in LIVE.into_iter().chain([endless_input, "daemon -k 64 --socket pool"]) {
        let finished = without_threads(command);
        assert_orderly(&finished);
        assert!(command == "doctor" || !finished.status.success(), "{finished}");
    }
}

#[test]
fn no_command_minds_an_output_that_is_closed_or_full() {
    let live = if ready(&[]) { &LIVE[..] } else { &[] };
    for command in OFFLINE.iter().chain(live) {
        for outputs in [">/dev/full 2>/dev/full", ">&- 2>&-"] {
            assert_orderly(&shell(&format!("upager -vv {command} {outputs}")));
        }
    }
    shell(&format!("upager {} >/dev/full", OFFLINE[0])).exited_with(1).said("standard output");
}

#[test]
fn a_daemon_outlives_its_log() {
    if !ready(&[]) {
        return;
    }
    for log in ["2>/dev/full", "2> >(:)", "2>&3"] {
        let script = format!(
            "mkfifo unread; exec 3<>unread; dd if=/dev/zero of=unread oflag=nonblock 2>/dev/null
             upager daemon -k 64 --socket pool {log} & daemon=$!
             trap 'kill $daemon' EXIT
             until upager status --socket pool; do kill -0 $daemon || exit 1; sleep 0.02; done
             upager run --socket pool -- true && upager set --socket pool -k 32 &&
             upager run --socket pool -- true"
        );
        shell(&script).succeeded();
    }
}

/// `/var/tmp` is a full disk, for this script alone.
fn with_full_disk(script: &str) -> Finished {
    let fill = "mount -t tmpfs -o size=4k full /var/tmp && head -c 4k /dev/zero > /var/tmp/all";
    shell(&format!("unshare --mount bash -c '{fill} && {script}'"))
}

#[test]
fn compare_keeps_all_its_files_where_the_store_is() {
    if !ready(&["unshare"]) || !is_root() {
        return;
    }
    let compare = "echo 1 2 1 | upager compare -k 3 -p fifo,min --store . -- upager-walk --file -";
    with_full_disk(&format!("mount -o remount,ro /var/tmp && {compare}")).succeeded();
}

#[test]
fn a_full_disk_is_named_and_the_program_is_not_blamed() {
    if !ready(&["unshare"]) || !is_root() {
        return;
    }
    for (command, place) in [
        ("compare -k 6400 -- seq 10000", "output in /var/tmp"),
        ("compare -k 64 -p min -- true", "recording in /var/tmp"),
        ("mix -k 6400 --output /var/tmp --job \"seq 10000\"", "job 1 in /var/tmp"),
        ("run -k 64 --trace /var/tmp/trace -- true", "/var/tmp/trace"),
    ] {
        let finished = with_full_disk(&format!("upager {command}"));
        finished.said(place).said("No space left");
        assert!(!finished.status.success() && !finished.stderr.contains("exited"), "{finished}");
    }
}

#[test]
fn a_huge_window_is_told_its_limit() {
    for command in ["run -k 64", "curve"] {
        shell(&format!("upager {command} --window 1e12 -- true")).said("a window").said("to 2147");
    }
}
