//! The flags of every command that pages real programs.

mod pager;
mod program;
mod schedule;

pub(crate) use pager::{PagerFlags, window};
pub(crate) use program::ProgramFlags;
pub(crate) use schedule::{ScheduleFlags, shell_command};
