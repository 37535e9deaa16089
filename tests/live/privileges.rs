//! Programs that are not root under an upager that is, and the limits of what can be paged.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::failures::{AGENT, started};
use crate::support::{Process, Run, alone, c_program, is_root, ready, skip, upager};
use crate::traps::{passes_alone, survives};

const OWN_FAILURE: i32 = 125;

#[test]
fn user_runs_the_program_as_that_user() {
    if ready(&["sh", "id"]) && is_root() {
        let script = "id; echo $USER; seq 30000 | sort -rn | head -n 1";
        let run = Run::new("--frames 32 --user nobody", &["/bin/sh", "-c", script]).success();
        assert_eq!(run.text(), alone(&["id", "nobody"]).text() + "nobody\n30000\n");
        assert!(run.count("refaults") > 100, "{}", *run);
    }
}

#[test]
fn an_unknown_user_is_refused() {
    if ready(&[]) {
        let run = Run::new("--frames 32 --user no-such-user", &["echo", "started"]).outcome();
        assert_eq!(run.exited_with(OWN_FAILURE).said("no-such-user").text(), "");
    }
}

#[test]
fn a_program_that_drops_root_goes_on_being_paged() {
    if ready(&[]) && is_root() {
        survives("drop_root", 8, &["fifo", "clock", "lru"]);
        let run = Run::new("--frames 8 --policy fifo", &[c_program("drop_root")]).exact().success();
        assert!(run.count("refaults") > 20 * 32, "the last stage was not paged: {}", *run);
    }
}

#[test]
fn the_agent_has_no_privileges() {
    if !(ready(&[]) && is_root()) {
        return;
    }
    let running = started(&Run::new("--frames 16", &[c_program("forever")]));
    let agents = running.process().descendants_named(AGENT);
    assert_eq!(agents.len(), 2, "one for each address space");
    let filters = |process: Process| process.status("Seccomp_filters").unwrap().parse::<u32>();
    let program = running.process().descendants_named("forever")[0];
    for agent in agents {
        // It stays root's, so that no other user can trace it, but can do nothing with that.
        assert!(filters(agent).unwrap() > filters(program).unwrap());
        assert_eq!(agent.status("NoNewPrivs").unwrap(), "1");
        assert_eq!(u64::from_str_radix(&agent.status("CapPrm").unwrap(), 16), Ok(0));
    }
}

#[test]
fn a_setuid_program_runs_as_its_owner_or_not_at_all() {
    if !(ready(&["id", "setpriv"]) && is_root()) {
        return;
    }
    // A setuid copy of `id` that belongs to nobody gives no one anything.
    let directory = crate::support::scratch();
    let program = directory.path().join("id");
    alone(&["cp", "/usr/bin/id", &program.to_string_lossy()]).succeeded();
    std::os::unix::fs::chown(&program, Some(65534), None).unwrap();
    fs::set_permissions(&program, fs::Permissions::from_mode(0o4755)).unwrap();
    let command = [&*program.to_string_lossy(), "-u"];
    assert_eq!(Run::new("--frames 8", &command).success().text(), alone(&command).text());

    // An ordinary user may not reach the build's folder, so upager is given as a descriptor.
    let script = r#"exec setpriv --reuid 1 --regid 1 --clear-groups /proc/self/fd/3 run -k 8 -- /proc/self/fd/4 -u 3<"$0" 4<"$1""#;
    let run = alone(&["sh", "-c", script, &upager(), command[0]]);
    assert_eq!(run.exited_with(OWN_FAILURE).said("is setuid").text(), "");
}

#[test]
fn a_32_bit_program_is_named() {
    if !ready(&["sh"]) {
        return;
    }
    let program = c_program("i386_program");
    if !alone(&["sh", "-c", r#""$0""#, &program]).status.success() {
        return skip("this kernel runs no 32-bit programs");
    }
    Run::new("--frames 8", &[program]).outcome().said("32-bit");
}

#[test]
fn a_filter_that_refuses_userfaultfd_is_survived_or_named() {
    if ready(&[]) {
        let run = Run::new("--frames 8", &[&*c_program("own_filter"), "strict"]).outcome();
        assert!(!run.stderr.contains("WRONG"), "{}", *run);
        if !run.status.success() {
            run.exited_with(OWN_FAILURE).said("seccomp");
        }
    }
}

#[test]
fn what_cannot_be_followed_ends_the_run_with_its_name() {
    let command = [c_program("untraced_child")];
    if ready(&[]) && passes_alone(&[&command[0]]).is_some() {
        Run::new("--frames 8", &command).outcome().exited_with(OWN_FAILURE).said("CLONE_UNTRACED");
    }
}
