//! Many threads, processes and mappings.

use crate::support::{Run, c_program, ready};
use crate::workloads::command;

#[test]
fn sixty_four_threads() {
    if ready(&[]) {
        let command = command("uniform --threads 64 --pages 4096 --fill --write");
        let run = Run::new("--frames 512", &command).success();
        assert!(run.count("refaults") > 4096, "{}", *run);
    }
}

#[test]
fn a_thousand_forks() {
    if ready(&[]) {
        let run = Run::new("--frames 64", &[c_program("many_forks")]).timeout(120).success();
        assert!(run.count("refaults") > 500, "{}", *run);
    }
}

#[test]
fn thirty_thousand_mappings() {
    if ready(&[]) {
        let run = Run::new("--frames 1024", &command("mappings --count 30000"));
        let run = run.timeout(120).exact().success();
        assert!(run.count("refaults") > 28_000, "{}", *run);
    }
}
