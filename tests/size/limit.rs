//! The limit without swap, which `upager size` finds from outside.

use std::ops::RangeInclusive;

use super::support::{c_program, installed, is_root, scratch, skip};
use super::*;

/// What a job that needs 64 MiB may be told: at most a tenth and 4 MiB more than the 65 at which
/// a real cgroup lets it run.
const ABOUT_64: RangeInclusive<u64> = 66..=75;

fn size_of(case: &str, file: &str) -> (Finished, Value) {
    let script = format!("ulimit -s 100000; exec {} {case} {file}", c_program("needs"));
    let finished = upager(&format!("size --json - -- sh -c '{script}'"));
    let size = json(finished.succeeded())["size"].clone();
    (finished, size)
}

#[track_caller]
fn assert_limit(case: &str, file: &str, mib: RangeInclusive<u64>) -> Value {
    let (finished, size) = size_of(case, file);
    assert!(mib.contains(&(number(&size, "/limit") / MIB)), "{case}: {}", finished.stderr);
    size
}

#[test]
fn private_memory_counts_once_however_the_job_comes_by_it() {
    for case in ["once", "spike", "turns", "daemonized", "zeros", "stack", "huge", "leader_exits"] {
        assert_limit(case, "", ABOUT_64);
    }
}

#[test]
fn pages_count_once_until_a_child_copies_them() {
    assert_limit("copies", "", ABOUT_64);
    let size = assert_limit("workers", "", ABOUT_64);
    let processes = size["processes"].as_array().unwrap();
    assert_eq!(processes.len(), 5, "{processes:?}");
    assert!(processes.iter().all(|process| number(process, "/peak") >= 48 * MIB));
    let shares = processes.iter().map(|process| number(process, "/at_peak")).sum::<u64>();
    assert_near(shares as f64, (65 * MIB) as f64, 0.07);
}

#[test]
fn page_tables_count_and_pages_that_were_given_back_do_not() {
    let size = assert_limit("sparse", "", ABOUT_64);
    assert_near(number(&size, "/peak/kernel") as f64, (32 * MIB) as f64, 0.03);
    assert_limit("lazy_free", "", ABOUT_64);
}

#[test]
fn a_mapped_file_counts_as_far_as_it_is_written_locked_or_used_again() {
    let directory = scratch();
    let file = &directory.path().join("input").display().to_string();
    if nix::sys::statfs::statfs(directory.path()).unwrap().filesystem_type()
        == nix::sys::statfs::TMPFS_MAGIC
    {
        return skip("the scratch directory is a tmpfs, whose files are memory");
    }
    start(&c_program("needs"), &format!("prepare {file}")).finish().succeeded();
    assert_limit("written_file", file, ABOUT_64);
    assert_limit("file_read_once", file, ABOUT_64);
    let size = assert_limit("file_loop", file, 49..=58);
    assert_near(number(&size, "/hot_files") as f64, (48 * MIB) as f64, 0.1);
    assert_limit("file_loop_after_pauses", file, 49..=62);
    if is_root() {
        assert_limit("locked_file", file, ABOUT_64);
        // A tmpfs that lies under the disk does not make the file memory.
        let (disk, other) = (directory.path().display(), scratch());
        let (place, needs) = (other.path().display(), c_program("needs"));
        let size = format!("{} size --at-most 75M -- {needs} file_read_once", support::upager());
        let mounts = format!("mount -t tmpfs none {place} && mount --bind {disk} {place}");
        start("unshare", &format!("-m sh -c '{mounts} && {size} {file}'")).finish().succeeded();
    }
}

#[test]
fn the_answer_can_be_pasted_and_says_what_lay_unused() {
    let (finished, size) = size_of("idle", "");
    let mib = number(&size, "/limit") / MIB;
    let usage = format!("docker --memory {mib}m, Kubernetes {mib}Mi, Slurm --mem={mib}M");
    finished.said(&format!("needs a limit of {mib} MiB")).said(&usage).said("size --swap");
    assert!(!finished.stderr.contains("refault"), "{finished}");
    assert_near(number(&size, "/cold") as f64, (96 * MIB) as f64, 0.1);
    assert!(size["cold_seconds"].as_f64() >= size["seconds"].as_f64().map(|it| it / 4.0));
    assert_eq!(bytes_of(number(&size, "/frames")), mib * MIB);
    assert_eq!(json(&finished)["curves"], serde_json::json!([]));
}

#[test]
fn nothing_is_changed_in_the_program() {
    let look = "sh -c 'grep -E \"^(TracerPid|Seccomp|THP_enabled|NoNewPrivs|SigBlk|SigIgn)\" /proc/self/status; cat /proc/self/personality /proc/self/cgroup /proc/self/limits; ls /proc/self/fd'";
    assert_eq!(
        upager(&format!("size -- {look}")).succeeded().text(),
        start("env", look).finish().succeeded().text()
    );
}

#[test]
fn a_child_that_the_shell_left_to_upager_is_not_waited_for() {
    let script =
        format!("sleep 600 >/dev/null 2>&1 & echo $!; exec {} size -- true", support::upager());
    let finished = start("sh", &format!("-c '{script}'")).finish();
    support::Process(finished.text().trim().parse().unwrap())
        .signal(nix::sys::signal::Signal::SIGKILL);
    finished.succeeded().said("true needs a limit");
}

#[test]
fn an_ordinary_user_in_a_container_gets_it_too_and_hears_what_is_hidden() {
    if !is_root() || !installed(&["setpriv"]) {
        return;
    }
    let docker = format!("{} docker", c_program("deny"));
    let finished = as_nobody(&docker, "size --at-most 75M --json - -- ./needs workers");
    assert!(ABOUT_64.contains(&(number(&json(finished.succeeded()), "/size/limit") / MIB)));
    as_nobody(&docker, "size -- ./needs hidden")
        .succeeded()
        .said("a limit of at least")
        .said("not seen    needs");
    as_nobody(&docker, "size --at-most 1G -- ./needs hidden").exited_with(1).said("cannot pass");
}

#[test]
fn programs_that_cannot_be_paged_are_sized() {
    upager(&format!("size -- {}", c_program("untraced_child"))).succeeded();
    upager(&format!("size -- {}", c_program("debugger"))).succeeded();
}

#[test]
fn a_heap_that_grows_to_a_setting_is_pointed_out() {
    if installed(&["node"]) {
        let script = "const all = []; for (let i = 0; i < 1e6; i++) all.push({ i })";
        upager(&format!("size -- node -e '{script}'")).succeeded().said("--max-old-space-size");
    }
}

#[test]
fn a_saved_limit_is_drawn_and_its_timeline_is_a_table() {
    let directory = scratch();
    let [saved, table] = ["size.json", "size.csv"].map(|name| directory.path().join(name));
    let flags = format!("--json {} --csv {}", saved.display(), table.display());
    upager(&format!("size {flags} -- {} copies", c_program("needs"))).succeeded();
    let page = upager(&format!("report {}", saved.display())).succeeded().text();
    assert!(page.contains("Memory by kind") && page.contains("Memory by process"));
    let table = std::fs::read_to_string(table).unwrap();
    assert!(table.starts_with("name,seconds,private,shared,files,kernel,limit\n"), "{table}");
    assert!((10..=241).contains(&table.lines().count()));
}
