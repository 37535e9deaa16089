//! What the commands that simulate take from their surroundings: arguments, streams and traces.
//! Those are a process's, or a web page's.

#[cfg(target_family = "wasm")]
#[path = "sys/page.rs"]
mod page;
#[cfg(not(target_family = "wasm"))]
mod process;

#[cfg(target_family = "wasm")]
pub(crate) use page::{Spinner, arguments, stderr, stdout, trace, width};
#[cfg(not(target_family = "wasm"))]
pub(crate) use process::{Spinner, arguments, stderr, stdout, trace, width};

/// How many columns text may have where no terminal says so.
const USUAL_WIDTH: usize = 200;
