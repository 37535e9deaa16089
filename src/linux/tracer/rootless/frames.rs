//! Signal frames, which the kernel writes on a stack and `sigreturn` reads back.

use crate::linux::sys::arch::{self, frame};
use crate::linux::tracer::touched::Collector;
use crate::model::page::Access;

/// Where the alternate signal stack of a thread may end.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct AlternateStack {
    top: Option<u64>,
    /// A handler can put another stack into its frame, and there is no way to learn whether the
    /// kernel accepted it.
    top_in_frame: Option<u64>,
}

impl AlternateStack {
    /// What a successful `sigaltstack` with this `stack_t` sets.
    pub fn described_at(collector: &mut Collector, description: u64) -> Option<Self> {
        let [start, flags, size] = collector.words(description)?;
        let top = (flags as i32 & libc::SS_DISABLE == 0).then(|| start.wrapping_add(size));
        Some(Self { top, top_in_frame: None })
    }

    /// Another thread can change the signal's action at any moment, so every place is needed.
    pub fn collect_delivery(self, collector: &mut Collector, stack_pointer: u64) {
        let size = arch::largest_signal_frame();
        let tops = [stack_pointer.checked_sub(frame::RED_ZONE), self.top, self.top_in_frame];
        for top in tops.into_iter().flatten() {
            collector.add(top.saturating_sub(size), size, Access::Write);
        }
    }

    /// `context` is the stack pointer at `sigreturn`.
    pub fn collect_return(&mut self, collector: &mut Collector, context: u64) {
        let (offset, length) = frame::fixed_part();
        collector.add(context.wrapping_add_signed(offset), length, Access::Read);
        if let Some([state]) =
            frame::FLOATING_POINT_STATE.and_then(|at| collector.words(context.wrapping_add(at)))
        {
            collector.add(state, arch::largest_signal_frame() - length, Access::Read);
        }
        let named = Self::described_at(collector, context.wrapping_add(frame::STACK));
        if let Some(top) = named.and_then(|named| named.top).filter(|&top| Some(top) != self.top) {
            self.top_in_frame = Some(top);
        }
    }
}
