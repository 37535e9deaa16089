//! Other simulators' binary formats: records of one size, and no signature.

mod champsim;
mod oracle;
mod records;

pub(super) use champsim::decoder as champsim;
pub(super) use oracle::decoder as oracle;

use super::Format;
use super::error::Problem;
use super::input::Input;
use super::sink::Sink;

pub(super) fn detect(input: &Input, sink: &mut Sink) -> Result<Format, Problem> {
    let head = &input.head[..];
    let is_whole = |record| input.is_long() || head.len().is_multiple_of(record);
    // A ChampSim trace is mostly zeros, which pass for oracleGeneral's next uses.
    let is_oracle_too = || {
        oracle::is_consistent(head) && is_whole(oracle::RECORD)
            || head.len() < 2 * champsim::RECORD && !is_whole(champsim::RECORD)
    };
    match (oracle::is_plausible(head), champsim::is_plausible(head)) {
        (true, false) => Ok(Format::OracleGeneral),
        (true, true) if is_oracle_too() => {
            if is_whole(champsim::RECORD) || !oracle::is_consistent(head) {
                sink.warn(Problem::new(
                    "it is read as oracle-general, but could be ChampSim's; add --trace-format \
                     champsim or oracle-general",
                ));
            }
            Ok(Format::OracleGeneral)
        }
        (_, true) => Ok(Format::Champsim),
        (false, false) => Err(Problem::new(
            "it is neither text nor a binary trace that upager knows; if it is one, name it with \
             --trace-format",
        )),
    }
}
