//! The system calls that change what is paged, and what each of them means.

use libc::{
    MAP_ANONYMOUS, MAP_FIXED, MAP_GROWSDOWN, MAP_HUGETLB, MAP_LOCKED, MAP_POPULATE, MAP_PRIVATE,
    MAP_STACK, MAP_TYPE,
};
use nix::unistd::Pid;

use crate::linux::sys::procfs::{self, VmFlags};
use crate::linux::sys::seccomp::When;
use crate::linux::tracer::access::Include;
use crate::linux::tracer::tracees::Layout;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::{Change, MappingKind};

const MADV_DONTNEED_LOCKED: i32 = 24;
const MADV_GUARD_INSTALL: i32 = 102;
const MADV_GUARD_REMOVE: i32 = 103;
pub(in crate::linux::tracer) const ADVICE_THAT_MATTERS: &[i32] = &[
    libc::MADV_DONTNEED,
    MADV_DONTNEED_LOCKED,
    MADV_GUARD_INSTALL,
    MADV_GUARD_REMOVE,
    libc::MADV_MERGEABLE,
    libc::MADV_FREE,
    libc::MADV_DONTFORK,
    libc::MADV_DOFORK,
    libc::MADV_WIPEONFORK,
    libc::MADV_KEEPONFORK,
];

/// Where the program stops. `mprotect`, `munlock` and `mseal` need no stop: the kernel says when a
/// page cannot be moved or dropped, and the pager asks again later.
pub(in crate::linux::tracer) const STOPS: &[(i64, When)] = &[
    (libc::SYS_mmap, When::ArgumentHasAny(3, MAP_ANONYMOUS | MAP_FIXED)),
    (libc::SYS_munmap, When::Always),
    (libc::SYS_brk, When::Always),
    (libc::SYS_mremap, When::Always),
    (libc::SYS_madvise, When::ArgumentIs(2, ADVICE_THAT_MATTERS)),
    (libc::SYS_process_madvise, When::ArgumentIs(3, ADVICE_THAT_MATTERS)),
    (libc::SYS_shmat, When::ArgumentHasAny(2, libc::SHM_REMAP)),
    (libc::SYS_mlock, When::Always),
    (libc::SYS_mlock2, When::Always),
    (libc::SYS_mlockall, When::Always),
    (libc::SYS_munlockall, When::Always),
    (libc::SYS_pkey_alloc, When::Always),
    (libc::SYS_prctl, When::ArgumentIs(0, &[libc::PR_SET_MEMORY_MERGE])),
];

#[derive(Clone, Copy, Debug)]
pub(super) enum LayoutCall {
    Map {
        place: Span,
        flags: i32,
        is_paged: bool,
    },
    Unmap(Span),
    Break(Address),
    Remap {
        from: Span,
        new_length: u64,
        target: Option<Span>,
        keeps_old_mapping: bool,
        is_abandoned: bool,
    },
    Advise(Span, i32),
    AttachOver,
    LockAll {
        future: bool,
    },
    AllocateKey,
}

impl LayoutCall {
    /// May change the arguments to ones that mean the same to the program.
    pub fn decode(number: i64, arguments: &mut [u64; 6], include: Include) -> Option<Self> {
        let [address, length, third, fourth, fifth, _] = *arguments;
        let span = Span::covering(Address(address), length);
        Some(match number {
            libc::SYS_mmap => {
                let flags = fourth as i32;
                let is_paged = is_paged(flags, include);
                if is_paged {
                    // `MAP_POPULATE` would fill the range before it is registered.
                    arguments[3] &= !(MAP_POPULATE as u64);
                }
                Self::Map {
                    place: if flags & MAP_FIXED != 0 {
                        span
                    } else {
                        Span::covering(Address(0), length)
                    },
                    flags,
                    is_paged,
                }
            }
            libc::SYS_munmap => Self::Unmap(span),
            libc::SYS_brk => Self::Break(Address(address)),
            libc::SYS_mremap => Self::Remap {
                from: span,
                new_length: third,
                target: (fourth as i32 & libc::MREMAP_FIXED != 0)
                    .then(|| Span::covering(Address(fifth), third)),
                keeps_old_mapping: fourth as i32 & libc::MREMAP_DONTUNMAP != 0,
                is_abandoned: false,
            },
            // A page that KSM merges loses its write-protection in some kernels.
            libc::SYS_madvise if third as i32 == libc::MADV_MERGEABLE => {
                arguments[2] = libc::MADV_UNMERGEABLE as u64;
                return None;
            }
            libc::SYS_prctl => {
                arguments[1] = 0;
                return None;
            }
            libc::SYS_pkey_alloc => Self::AllocateKey,
            libc::SYS_madvise => Self::Advise(span, third as i32),
            libc::SYS_shmat => Self::AttachOver,
            libc::SYS_mlockall => Self::LockAll { future: address as i32 & libc::MCL_FUTURE != 0 },
            libc::SYS_munlockall => Self::LockAll { future: false },
            _ => return None,
        })
    }

    /// The ranges whose contents the call may destroy.
    pub fn destroys(&self, layout: &Layout) -> [Option<Span>; 2] {
        match *self {
            Self::Map { place, flags, .. } => [(flags & MAP_FIXED != 0).then_some(place), None],
            Self::Unmap(span) => [Some(span), None],
            Self::Advise(span, advice) => [zeroes(advice).then_some(span), None],
            Self::Break(wanted) if wanted != Address(0) && wanted < layout.program_break => {
                [Some(between(wanted, layout.program_break)), None]
            }
            Self::Remap { from, target, .. } => [Some(from), target],
            _ => [None, None],
        }
    }

    /// The range in which the pager must not map or evict while the call runs.
    pub fn freezes(&self, layout: &Layout) -> Option<Span> {
        match self {
            // While a mapping moves, the kernel refuses a copy anywhere in the space.
            Self::Remap { .. } | Self::AttachOver | Self::LockAll { .. } => Some(Span::EVERYTHING),
            _ => self.destroys(layout)[0],
        }
    }

    /// What the call did, given its `result`. `agent` is a task of the space.
    pub fn changes(
        &self,
        result: i64,
        layout: &mut Layout,
        agent: Pid,
    ) -> std::io::Result<Vec<Change>> {
        let address = (!(-4095..0).contains(&result)).then_some(Address(result as u64));
        Ok(match (*self, address) {
            (Self::Map { place, flags, is_paged }, Some(start)) => {
                let span = Span::covering(start, place.len());
                let kind = if flags & (MAP_STACK | MAP_GROWSDOWN) != 0 {
                    MappingKind::Stack
                } else {
                    MappingKind::Anonymous
                };
                let populated = layout.locks_future || flags & MAP_LOCKED != 0;
                let mapped = Change::Mapped { span, kind, populated };
                match is_paged {
                    true if flags & MAP_GROWSDOWN != 0 => vec![mapped, Change::GrowsDown(span)],
                    true => vec![mapped],
                    false => vec![Change::Unmapped(span)],
                }
            }
            // A failed MAP_FIXED or MREMAP_FIXED may have unmapped what was there.
            (Self::Map { place, flags, .. }, None) if flags & MAP_FIXED != 0 => {
                holes(agent, place)?
            }
            (Self::Unmap(span), Some(_)) => vec![Change::Unmapped(span)],
            (Self::Break(_), Some(new)) => {
                let old = std::mem::replace(&mut layout.program_break, new);
                let grown = Change::Mapped {
                    span: between(old, new),
                    kind: MappingKind::Heap,
                    populated: layout.locks_future,
                };
                vec![if new < old { Change::Unmapped(between(new, old)) } else { grown }]
            }
            (
                Self::Remap { from, new_length, keeps_old_mapping, is_abandoned, .. },
                Some(start),
            ) => {
                let span = Span::covering(start, new_length);
                let taken_back =
                    Change::Mapped { span, kind: MappingKind::Anonymous, populated: true };
                vec![if is_abandoned {
                    taken_back
                } else {
                    Change::Moved { from, to: span, keeps_old_mapping }
                }]
            }
            (Self::Remap { from, target, is_abandoned, .. }, None) => {
                let mut changes = Vec::from_iter(is_abandoned.then_some(Change::Mapped {
                    span: from,
                    kind: MappingKind::Anonymous,
                    populated: true,
                }));
                if let Some(target) = target {
                    changes.extend([holes(agent, target)?, holes(agent, from)?].concat());
                }
                changes
            }
            (Self::Advise(span, advice), _) => {
                // `ENOMEM` only says that the range has holes. The advice was still applied to all
                // that is mapped.
                let is_whole = address.is_some() || result == -i64::from(libc::ENOMEM);
                let span = if is_whole { span } else { advised_part(agent, span, advice)? };
                match advice {
                    libc::MADV_DONTFORK | libc::MADV_DOFORK => {
                        vec![Change::LeftOutOfForks(span, advice == libc::MADV_DONTFORK)]
                    }
                    libc::MADV_WIPEONFORK | libc::MADV_KEEPONFORK => {
                        vec![Change::WipedOnFork(span, advice == libc::MADV_WIPEONFORK)]
                    }
                    MADV_GUARD_INSTALL => vec![Change::Zeroed(span), Change::Guarded(span, true)],
                    MADV_GUARD_REMOVE => vec![Change::Guarded(span, false)],
                    _ => Vec::from_iter(zeroes(advice).then_some(Change::Zeroed(span))),
                }
            }
            (Self::AttachOver, Some(start)) => procfs::mappings(agent)?
                .iter()
                .filter(|mapping| mapping.span.start == start)
                .map(|mapping| Change::Unmapped(mapping.span))
                .collect(),
            (Self::LockAll { future }, Some(_)) => {
                (layout.locks_future, layout.has_ever_locked) = (future, true);
                vec![Change::AllLocked]
            }
            (Self::AllocateKey, Some(_)) => {
                layout.protection_keys.insert(result as u8);
                vec![Change::KeyUsed(result as u8)]
            }
            (_, None) => Vec::new(),
        })
    }
}

fn is_paged(flags: i32, include: Include) -> bool {
    flags & MAP_TYPE == MAP_PRIVATE
        && flags & MAP_ANONYMOUS != 0
        && flags & MAP_HUGETLB == 0
        && (include.stack || flags & MAP_GROWSDOWN == 0)
}

fn zeroes(advice: i32) -> bool {
    matches!(advice, libc::MADV_DONTNEED | MADV_DONTNEED_LOCKED | MADV_GUARD_INSTALL)
}

/// The pages that the heap gains as the break goes from `low` to `high`.
fn between(low: Address, high: Address) -> Span {
    Span { start: low.round_up(*PAGE), end: high.round_up(*PAGE) }
}

fn holes(task: Pid, span: Span) -> std::io::Result<Vec<Change>> {
    let mut start = Address(0);
    let mapped = procfs::mappings(task)?.into_iter().map(|mapping| mapping.span);
    let gaps = mapped
        .chain([Span { start: span.end, end: span.end }])
        .map(|mapped| Span { start: std::mem::replace(&mut start, mapped.end), end: mapped.start });
    Ok(gaps
        .map(|gap| gap.intersection(span))
        .filter(|hole| !hole.is_empty())
        .map(Change::Unmapped)
        .collect())
}

/// A failed `madvise` has done its work up to the mapping that refused. If none would have, the
/// arguments were wrong, and it has done nothing.
pub(in crate::linux::tracer) fn advised_part(
    task: Pid,
    span: Span,
    advice: i32,
) -> std::io::Result<Span> {
    let refuses = |mapping: &procfs::Mapping| match advice {
        libc::MADV_WIPEONFORK => {
            mapping.name.starts_with('/') || mapping.flags.contains(VmFlags::SH)
        }
        libc::MADV_REMOVE => {
            mapping.flags.contains(VmFlags::LO) || !mapping.flags.contains(VmFlags::SH)
        }
        libc::MADV_DOFORK => mapping.flags.contains(VmFlags::IO),
        _ if zeroes(advice) => {
            let has = |flag| mapping.flags.contains(flag);
            let is_locked = has(VmFlags::LO) && advice != MADV_DONTNEED_LOCKED;
            is_locked || has(VmFlags::PF) || has(procfs::SEALED) && !has(VmFlags::WR)
        }
        _ => false,
    };
    let mappings = procfs::mappings_with_flags(task)?;
    let obstacle = mappings.iter().find(|mapping| mapping.span.overlaps(span) && refuses(mapping));
    Ok(Span {
        start: span.start,
        end: obstacle.map_or(span.start, |mapping| mapping.span.start.max(span.start)),
    })
}
