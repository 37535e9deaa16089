//! Seccomp filters: which calls stop the program, and which the agent may make.

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, sock_filter};
use nix::errno::Errno;

use super::x86_64::{AUDIT_ARCH, FIRST_FOREIGN_CALL};

/// A call with this as its sixth argument is upager's own, and stops nothing.
pub(crate) const PASS: u64 = 0x7570_6167_6572_2179;
/// The event message at a call of another architecture.
pub(crate) const FOREIGN: u64 = 1;

const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;

/// When a call stops the program. Only the lower half of an argument is looked at.
#[derive(Clone, Copy, Debug)]
pub(crate) enum When {
    Always,
    ArgumentIs(u32, &'static [i32]),
    ArgumentHasAny(u32, i32),
}

#[derive(Clone)]
pub(crate) struct Filter(Vec<sock_filter>);

impl Filter {
    /// Stops the program at these calls, and at any of another architecture.
    pub fn stopping_at(calls: &[(i64, When)]) -> Self {
        let (allow, stop) = (give(libc::SECCOMP_RET_ALLOW), give(libc::SECCOMP_RET_TRACE));
        let mut code = check_architecture(libc::SECCOMP_RET_TRACE | FOREIGN as u32);
        // Arguments are read only once the number matches, so the kernel can cache the other verdicts.
        for &(number, when) in calls {
            let mut block = vec![load(argument(5)), jump(BPF_JEQ, PASS as u32, 0, 3)];
            block.extend([load(argument(5) + 4), jump(BPF_JEQ, (PASS >> 32) as u32, 0, 1), allow]);
            match when {
                When::Always => block.push(stop),
                When::ArgumentIs(index, values) => {
                    block.push(load(argument(index)));
                    block.extend(
                        values.iter().flat_map(|&value| [jump(BPF_JEQ, value as u32, 0, 1), stop]),
                    );
                    block.push(allow);
                }
                When::ArgumentHasAny(index, bits) => {
                    block.extend([
                        load(argument(index)),
                        jump(BPF_JSET, bits as u32, 0, 1),
                        stop,
                        allow,
                    ]);
                }
            }
            code.push(jump(BPF_JEQ, number as u32, 0, block.len() as u8));
            code.append(&mut block);
        }
        code.push(allow);
        Self(code)
    }

    /// Kills the task at any other call.
    pub fn allowing_only(calls: &[i64]) -> Self {
        let mut code = check_architecture(libc::SECCOMP_RET_KILL_PROCESS);
        code.extend(calls.iter().flat_map(|&number| {
            [jump(BPF_JEQ, number as u32, 0, 1), give(libc::SECCOMP_RET_ALLOW)]
        }));
        code.push(give(libc::SECCOMP_RET_KILL_PROCESS));
        Self(code)
    }

    /// The instructions, as they lie in memory.
    pub fn words(&self) -> Vec<u64> {
        let word = |i: &sock_filter| {
            u64::from(i.code) | u64::from(i.jt) << 16 | u64::from(i.jf) << 24 | u64::from(i.k) << 32
        };
        self.0.iter().map(word).collect()
    }

    /// Applies the filter to this thread and its descendants. Safe between fork and exec.
    pub(super) fn install(&self) -> nix::Result<()> {
        let program =
            libc::sock_fprog { len: self.0.len() as u16, filter: self.0.as_ptr().cast_mut() };
        // Before Linux 5.16 a filter also turns on mitigations that slow the program down.
        let flags = libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        // SAFETY: `program` describes instructions that outlive the call.
        let install = || {
            Errno::result(unsafe {
                libc::syscall(
                    libc::SYS_seccomp,
                    libc::SECCOMP_SET_MODE_FILTER,
                    flags,
                    &raw const program,
                )
            })
        };
        match install() {
            Err(Errno::EACCES) => nix::sys::prctl::set_no_new_privs().and_then(|()| install()),
            other => other,
        }
        .map(drop)
    }
}

/// Leaves the call's number loaded.
fn check_architecture(verdict_on_foreign: u32) -> Vec<sock_filter> {
    let foreign = give(verdict_on_foreign);
    let mut code = vec![load(ARCHITECTURE), jump(BPF_JEQ, AUDIT_ARCH, 1, 0), foreign, load(NUMBER)];
    code.extend([
        jump(BPF_JGE, 2 * FIRST_FOREIGN_CALL, 2, 0),
        jump(BPF_JGE, FIRST_FOREIGN_CALL, 0, 1),
        foreign,
    ]);
    code
}

fn argument(index: u32) -> u32 {
    16 + 8 * index
}

fn load(offset: u32) -> sock_filter {
    sock_filter { code: (BPF_LD | BPF_W | BPF_ABS) as u16, jt: 0, jf: 0, k: offset }
}

fn jump(test: u32, value: u32, if_true: u8, if_false: u8) -> sock_filter {
    sock_filter { code: (BPF_JMP | test) as u16, jt: if_true, jf: if_false, k: value }
}

fn give(verdict: u32) -> sock_filter {
    sock_filter { code: BPF_RET as u16, jt: 0, jf: 0, k: verdict }
}
