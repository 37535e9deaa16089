//! Carries out on Linux what the page machine decides, for traced programs and for regions.

#[cfg(feature = "cli")]
pub(crate) mod daemon;
#[cfg(feature = "cli")]
pub(crate) mod pager;
pub mod region;
#[cfg(feature = "cli")]
pub(crate) mod sampler;
pub(crate) mod space;
pub(crate) mod store;
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "a region needs few of the calls"))]
pub(crate) mod sys;
#[cfg(feature = "cli")]
pub(crate) mod tracer;
pub(crate) mod workers;
