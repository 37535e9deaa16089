//! The flags that ask for an estimate from a sample of the pages.

#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct ApproxFlags {
    /// Estimate from a sample of the pages, as `size` does; far faster, and with intervals
    #[arg(long)]
    pub approx: bool,
    /// With --approx: the time that watching a program may add [default: 40%, and less above 128 MiB]
    #[arg(long, value_name = "SHARE", value_parser = overhead, requires = "approx")]
    pub overhead: Option<f64>,
}

/// `30%` or `0.3`.
pub(crate) fn overhead(text: &str) -> Result<f64, &'static str> {
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
        // A bare 10 could mean 10% or ten times, so without a percent sign only a fraction is
        // accepted.
        None => text.trim().parse().ok().filter(|&share| share <= 1.0),
    };
    share
        .filter(|&share| share > 0.0 && share <= 1e4)
        .ok_or("give a share of the program's time, like 10% or 200%")
}
