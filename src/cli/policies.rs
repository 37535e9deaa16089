//! `upager policies`.

use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::common::output::Output;
use crate::model::policy::{Needs, Setup};
use crate::model::{Catalog, Spec};
use crate::result::SCHEMA;

/// List the replacement policies, with what each needs to see
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  upager policies\n  upager policies clock,arc")]
pub(super) struct Args {
    /// Only these, with their aliases and parameters
    #[arg(value_name = "NAME", default_value = "all")]
    names: Vec<String>,
    /// Write the list as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

const PROTOCOL: &str = "\
exec:COMMAND runs a shell command as the policy, and so comes last in a list. It reads these lines:

start FRAMES    Answer `faults`, or `references` to hear of hits as well
hit PAGE r|w    A resident page was read or written
evict PAGE      FrameTable is full and PAGE is wanted. Answer with the resident page that goes
load PAGE r|w   PAGE is now resident
remove PAGE     PAGE has left, though it was not chosen

Pages are decimal numbers. Flush each answer, and exit at the end of the input.
";

#[derive(Serialize)]
struct Listing {
    name: &'static str,
    family: &'static str,
    aliases: &'static [&'static str],
    evicts: &'static str,
    /// In a live run.
    needs: &'static str,
    is_random: bool,
    is_stack_policy: bool,
    parameters: Vec<Parameter>,
}

#[derive(Serialize)]
struct Parameter {
    key: &'static str,
    values: &'static str,
    meaning: &'static str,
}

impl Listing {
    fn of(spec: &Spec) -> Self {
        let definition = spec.definition();
        let live = Setup { has_timer: true, ..Setup::default() };
        let parameter = |&(key, text): &(_, &'static str)| {
            let (values, meaning) = text.split_once(": ").unwrap_or(("…", text));
            Parameter { key, values, meaning }
        };
        Self {
            name: definition.name,
            family: spec.family().unwrap_or("Your own"),
            aliases: definition.aliases,
            evicts: spec.evicts(),
            needs: match spec.needs(&live) {
                Needs::Faults => "faults",
                Needs::ReferenceBits => "reference bits",
                Needs::EveryReference => "every reference",
                Needs::Future => "the future",
            },
            is_random: definition.is_random,
            is_stack_policy: spec.rule(&live).is_some(),
            parameters: definition.parameters.iter().map(parameter).collect(),
        }
    }
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let names = args.names.join(",");
    if names.trim().eq_ignore_ascii_case("exec") && args.json.is_none() {
        return Ok(std::io::stdout().write_all(PROTOCOL.as_bytes())?);
    }
    let specs = catalog.parse_list(&names)?;
    let listings: Vec<_> = specs.iter().map(Listing::of).collect();
    let Some(path) = args.json else {
        let is_all = names.trim().eq_ignore_ascii_case("all");
        let print = if is_all { print_families } else { print_details };
        return Ok(print(&listings, &mut std::io::stdout().lock())?);
    };
    let json = serde_json::json!({ "schema": SCHEMA, "policies": listings });
    Output::open(&path)?.write(|sink| Ok(writeln!(sink, "{json:#}")?))
}

fn name_width(listings: &[Listing]) -> usize {
    listings.iter().map(|listing| listing.name.len()).fold("policy".len(), usize::max)
}

fn print_families(listings: &[Listing], out: &mut dyn Write) -> std::io::Result<()> {
    let width = name_width(listings);
    writeln!(out, "{:width$}  {:15}  evicts", "policy", "needs to see")?;
    for family in listings.chunk_by(|a, b| a.family == b.family) {
        writeln!(out, "\n{}:", family[0].family)?;
        for Listing { name, evicts, needs, .. } in family {
            writeln!(out, "{name:width$}  {needs:15}  {evicts}")?;
        }
    }
    writeln!(out, "\nIn any language:")?;
    writeln!(out, "{:width$}  {:15}  the page that COMMAND names", "exec:COMMAND", "as it asks")?;
    writeln!(out, "\n`upager policies NAME` shows a policy's parameters and other names.")
}

fn print_details(listings: &[Listing], out: &mut dyn Write) -> std::io::Result<()> {
    let width = name_width(listings);
    writeln!(out, "{:width$}  {:15}  evicts", "policy", "needs to see")?;
    for Listing { name, aliases, evicts, needs, parameters, .. } in listings {
        writeln!(out, "{name:width$}  {needs:15}  {evicts}")?;
        if !aliases.is_empty() {
            writeln!(out, "{:width$}    also called {}", "", aliases.join(", "))?;
        }
        for Parameter { key, values, meaning } in parameters {
            writeln!(out, "{:width$}    :{:20} {meaning}", "", format!("{key}={values}"))?;
        }
    }
    writeln!(
        out,
        "\nWrite parameters as in clock:bits=2:load=clear. Of two values, the first is the default."
    )
}
