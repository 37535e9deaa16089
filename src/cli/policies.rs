//! `upager policies`.

use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::common::output::{Output, print};
use crate::model::policy::{Needs, Setup};
use crate::model::{Catalog, Spec, prefetch};
use crate::result::SCHEMA;

/// List the replacement policies, with what each needs to see
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  upager policies\n  upager policies clock,arc\n  upager policies prefetch"
)]
pub(super) struct Args {
    /// Only these, with their aliases and parameters; `prefetch` lists the prefetchers
    #[arg(value_name = "NAME", default_value = "all")]
    names: Vec<String>,
    /// Write the list as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

const PROTOCOL: &str = "\
exec:COMMAND runs a shell command as the policy, and so comes last in a list. It reads these lines:

start FRAMES    Answer `faults`; `references` to hear of hits as well; or `bits` to hear of
                the first hit on a page whose bit you have cleared
hit PAGE r|w    A resident page was read or written
evict PAGE      Memory is full and PAGE is wanted. Answer with the resident page that goes.
                With `bits`, lines of `clear PAGE` may come before that; a load sets the bit
load PAGE r|w   PAGE is now resident
remove PAGE     PAGE has left, though it was not chosen

Pages are decimal numbers. Flush each answer, and exit at the end of the input.
";

const PREFETCH_PROTOCOL: &str = "\
exec:COMMAND runs a shell command as the prefetcher, and so comes last in a list. It reads these lines:

start FRAMES     The first line
fault PAGE r|w   Answer with one line of the pages to fetch, which may be empty
used PAGE        A fetched page has been used
wasted PAGE      A fetched page has left unused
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

impl Parameter {
    fn of(&(key, text): &(&'static str, &'static str)) -> Self {
        let (values, meaning) = text.split_once(": ").unwrap_or(("…", text));
        Self { key, values, meaning }
    }

    fn line(&self, indent: usize) -> String {
        let Self { key, values, meaning } = self;
        format!("{:indent$}    :{:20} {meaning}\n", "", format!("{key}={values}"))
    }
}

impl Listing {
    fn of(spec: &Spec) -> Self {
        let definition = spec.definition();
        let live = Setup { has_timer: true, ..Setup::default() };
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
            parameters: definition.parameters.iter().map(Parameter::of).collect(),
        }
    }
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let names = args.names.join(",");
    if names.trim().eq_ignore_ascii_case("exec") && args.json.is_none() {
        return print(PROTOCOL);
    }
    if names.trim().eq_ignore_ascii_case("prefetch") && args.json.is_none() {
        return print(prefetchers());
    }
    let specs = catalog.parse_lists(&args.names)?;
    let listings: Vec<_> = specs.iter().map(Listing::of).collect();
    let Some(path) = args.json else {
        let is_all = names.trim().eq_ignore_ascii_case("all");
        let list = if is_all { print_families } else { print_details };
        return Ok(list(&listings, &mut crate::host::stdout())?);
    };
    let json = serde_json::json!({ "schema": SCHEMA, "policies": listings });
    Output::open(&path)?.write(|sink| Ok(writeln!(sink, "{json:#}")?))
}

fn prefetchers() -> String {
    const WIDTH: usize = "prefetcher".len();
    let rows = prefetch::Spec::definitions().iter().map(|it| {
        let parameters = it.parameters.iter().map(|it| Parameter::of(it).line(WIDTH));
        format!("{:WIDTH$}  {}\n{}", it.name, it.fetches, parameters.collect::<String>())
    });
    format!("prefetcher  fetches\n{}\n{PREFETCH_PROTOCOL}", rows.collect::<String>())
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
    writeln!(
        out,
        "\n`upager policies NAME` shows a policy's parameters and other names,\nand `upager policies prefetch` the prefetchers."
    )
}

fn print_details(listings: &[Listing], out: &mut dyn Write) -> std::io::Result<()> {
    let width = name_width(listings);
    writeln!(out, "{:width$}  {:15}  evicts", "policy", "needs to see")?;
    for Listing { name, aliases, evicts, needs, parameters, .. } in listings {
        writeln!(out, "{name:width$}  {needs:15}  {evicts}")?;
        if !aliases.is_empty() {
            writeln!(out, "{:width$}    also called {}", "", aliases.join(", "))?;
        }
        parameters.iter().try_for_each(|parameter| write!(out, "{}", parameter.line(width)))?;
    }
    writeln!(
        out,
        "\nWrite parameters as in clock:bits=2:load=clear. Of two values, the first is the default."
    )
}
