//! Seccomp filters: which calls stop the program, and which the agent may make.

use std::collections::BTreeMap;

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W,
    sock_filter,
};
use nix::errno::Errno;

use super::arch::{AUDIT_ARCH, FIRST_FOREIGN_CALL, PASS};

/// The event message of a stop that upager's filter asks for. If a filter of the program's own also
/// asks for the stop, its message is reported instead.
pub(crate) const OURS: u64 = 0x7570;
/// The same, at a call of another architecture.
pub(crate) const FOREIGN: u64 = 0x7571;

const HIGH_ADDRESSES: std::ops::Range<u64> = 1 << 38..1 << 56;

const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;

/// When a call stops the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum When {
    Never,
    Always,
    /// These four look at the lower half of the argument.
    ArgumentIs(u32, &'static [i32]),
    ArgumentIsNot(u32, &'static [i32]),
    ArgumentHasAny(u32, i32),
    /// The argument's bits in this mask are one of the values.
    MaskedIs(u32, i32, &'static [i32]),
    /// The argument lies where the kernel puts mappings, and where Go puts its heap.
    IsHighAddress(u32),
    Both(&'static When, &'static When),
    /// The mask names arguments. At least one of them is a pointer that is neither null, nor
    /// between this address and the next multiple of 4 GiB.
    PointsBelow(u32, u64),
}

impl When {
    /// What the filter decides.
    pub fn holds(self, arguments: [u64; 6]) -> bool {
        let int = |index: u32| arguments[index as usize] as i32;
        match self {
            Self::Never => false,
            Self::Always => true,
            Self::ArgumentIs(index, values) => values.contains(&int(index)),
            Self::ArgumentIsNot(index, values) => !values.contains(&int(index)),
            Self::ArgumentHasAny(index, bits) => int(index) & bits != 0,
            Self::MaskedIs(index, mask, values) => values.contains(&(int(index) & mask)),
            Self::IsHighAddress(index) => HIGH_ADDRESSES.contains(&arguments[index as usize]),
            Self::Both(first, second) => first.holds(arguments) && second.holds(arguments),
            Self::PointsBelow(set, least) => members(set).any(|index| {
                let pointer = arguments[index as usize];
                pointer != 0 && !(least..=least | u64::from(u32::MAX)).contains(&pointer)
            }),
        }
    }

    /// BPF code that stops the program if the condition holds, and otherwise falls through.
    fn code(self) -> Vec<sock_filter> {
        let stop = give(libc::SECCOMP_RET_TRACE | OURS as u32);
        match self {
            Self::Never => Vec::new(),
            Self::Always => vec![stop],
            Self::ArgumentIs(index, values) => Self::MaskedIs(index, -1, values).code(),
            Self::MaskedIs(index, mask, values) => {
                let and = sock_filter { code: (BPF_ALU | BPF_AND) as u16, ..give(mask as u32) };
                let tests = values.iter().flat_map(|&it| [jump(BPF_JEQ, it as u32, 0, 1), stop]);
                [load(argument(index)), and].into_iter().chain(tests).collect()
            }
            Self::IsHighAddress(index) => {
                let [least, end] =
                    [HIGH_ADDRESSES.start, HIGH_ADDRESSES.end].map(|it| (it >> 32) as u32);
                vec![
                    load(argument(index) + 4),
                    jump(BPF_JGE, least, 0, 2),
                    jump(BPF_JGE, end, 1, 0),
                    stop,
                ]
            }
            Self::Both(first, second) => {
                let (first, second) = (first.code(), second.code());
                // Where the first would stop, it jumps to the second, which is otherwise skipped.
                let distances = (1..=first.len() as u32).rev();
                let first = distances
                    .zip(first)
                    .map(|(to, it)| if it.code == stop.code { jump(BPF_JA, to, 0, 0) } else { it });
                first.chain([jump(BPF_JA, second.len() as u32, 0, 0)]).chain(second).collect()
            }
            Self::ArgumentIsNot(index, values) => {
                let distances = (1..=values.len() as u8).rev();
                let tests = distances.zip(values).map(|(to, &it)| jump(BPF_JEQ, it as u32, to, 0));
                [load(argument(index))].into_iter().chain(tests).chain([stop]).collect()
            }
            Self::ArgumentHasAny(index, bits) => {
                vec![load(argument(index)), jump(BPF_JSET, bits as u32, 0, 1), stop]
            }
            Self::PointsBelow(set, least) => Vec::from_iter(members(set).flat_map(|index| {
                let (upper, lower) = (load(argument(index) + 4), load(argument(index)));
                let above = [
                    jump(BPF_JEQ, (least >> 32) as u32, 0, 2),
                    lower,
                    jump(BPF_JGE, least as u32, 4, 3),
                ];
                let null = [jump(BPF_JEQ, 0, 0, 2), lower, jump(BPF_JEQ, 0, 1, 0)];
                [&[upper][..], &above, &null, &[stop]].concat()
            })),
        }
    }
}

fn members(set: u32) -> impl Iterator<Item = u32> {
    (0..6).filter(move |index| set >> index & 1 != 0)
}

#[derive(Clone)]
pub(crate) struct Filter(Vec<sock_filter>);

impl Filter {
    /// Stops the program at a listed call if one of its conditions holds, at the others as
    /// `otherwise` says, and at any of another architecture.
    pub fn new(calls: &[(i64, When)], otherwise: When) -> Self {
        let mut conditions: BTreeMap<i64, Vec<When>> = BTreeMap::new();
        for &(number, when) in calls {
            conditions.entry(number).or_default().extend((when != When::Never).then_some(when));
        }
        // Calls with the same conditions share their code.
        let mut groups: Vec<(Vec<When>, Vec<i64>)> = Vec::new();
        for (number, conditions) in conditions {
            match groups.iter_mut().find(|group| group.0 == conditions) {
                Some((_, numbers)) => numbers.push(number),
                None => groups.push((conditions, vec![number])),
            }
        }
        // The kernel caches a verdict that needs no arguments, so calls without conditions cost
        // nothing wherever they stand. They come last.
        groups.sort_by_key(|(conditions, numbers)| (conditions.is_empty(), numbers.len()));
        let mut code = check_architecture(libc::SECCOMP_RET_TRACE | FOREIGN as u32);
        for (conditions, numbers) in &groups {
            let verdict = verdict(conditions);
            for numbers in numbers.chunks(u8::MAX.into()) {
                let distances = (1..=numbers.len() as u8).rev();
                code.extend(
                    distances.zip(numbers).map(|(to, &it)| jump(BPF_JEQ, it as u32, to, 0)),
                );
                code.push(jump(BPF_JA, verdict.len() as u32, 0, 0));
                code.extend(&verdict);
            }
        }
        code.extend(verdict(&[otherwise]));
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
        let install = || {
            // SAFETY: `program` describes instructions that outlive the call.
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

fn verdict(conditions: &[When]) -> Vec<sock_filter> {
    let allow = give(libc::SECCOMP_RET_ALLOW);
    let tests = Vec::from_iter(conditions.iter().flat_map(|when| when.code()));
    if tests.is_empty() {
        return vec![allow];
    }
    let lower = [load(argument(5)), jump(BPF_JEQ, PASS as u32, 0, 3)];
    let upper = [load(argument(5) + 4), jump(BPF_JEQ, (PASS >> 32) as u32, 0, 1)];
    [&lower[..], &upper, &[allow], &tests, &[allow]].concat()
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
