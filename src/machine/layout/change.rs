//! The ways in which a system call changes an address space's layout.
//!
//! What serde makes of these is part of the daemon's protocol.

use serde::{Deserialize, Serialize};

use crate::machine::address::Span;

/// What a system call did to the layout of a space.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    /// Private anonymous memory. If it is `populated`, the kernel may have filled it already.
    Mapped {
        span: Span,
        kind: MappingKind,
        populated: bool,
    },
    Unmapped(Span),
    /// The pages read as zeros from now on.
    Zeroed(Span),
    /// `from` now lies at the start of `to`, and its last mapping reaches to the end of `to`.
    Moved {
        from: Span,
        to: Span,
        keeps_old_mapping: bool,
    },
    /// `MADV_DONTFORK` or its opposite.
    LeftOutOfForks(Span, bool),
    /// `MADV_WIPEONFORK` or its opposite.
    WipedOnFork(Span, bool),
    AllLocked,
    /// `MADV_GUARD_INSTALL`, after its [`Self::Zeroed`], or its opposite.
    Guarded(Span, bool),
    /// Some mapping may have this protection key from now on. It is sent again for a forked space.
    KeyUsed(u8),
    /// After its [`Self::Mapped`]: the kernel extends it when a page below it is touched.
    GrowsDown(Span),
    /// `MADV_REMOVE`: the shared pages there read as zeros from now on, in every process.
    Removed(Span),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum MappingKind {
    Bss,
    Heap,
    Stack,
    Anonymous,
    Shared,
}
