//! Other simulators' binary formats: records of one size, and no signature.

mod champsim;
mod oracle;
mod records;

pub(super) use champsim::decoder as champsim;
pub(super) use oracle::decoder as oracle;

use super::Format;
use super::error::Problem;
use super::input::Input;

pub(super) fn detect(input: &Input) -> Result<Format, Problem> {
    // Where both fit, the next uses are the stronger evidence: real instructions have empty slots
    // in their place, and 0 is no next use.
    match (oracle::is_plausible(&input.head), champsim::is_plausible(input)) {
        (true, false) => Ok(Format::OracleGeneral),
        (true, true) if input.has_whole_records(oracle::RECORD) => Ok(Format::OracleGeneral),
        (_, true) => Ok(Format::Champsim),
        (false, false) => Err(Problem::new(
            "it is neither text nor a binary trace that upager knows; if it is one, add \
             --trace-format oracle-general or champsim",
        )),
    }
}
