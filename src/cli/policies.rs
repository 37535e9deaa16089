//! `upager policies`.

use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::common::output::Output;
use crate::policy::{Catalog, Needs, Setup, Spec};
use crate::report::result::SCHEMA;

/// List the replacement policies, with what each needs to see
#[derive(clap::Args)]
#[command(after_help = "Example:\n  upager policies clock,arc")]
pub(super) struct Args {
    /// Only these
    #[arg(value_name = "NAME", default_value = "all")]
    names: Vec<String>,
    /// Write the list as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

#[derive(Serialize)]
struct Listing {
    name: &'static str,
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
            aliases: definition.aliases,
            evicts: definition.evicts,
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
    let specs = catalog.parse_list(&args.names.join(","))?;
    let listings: Vec<_> = specs.iter().map(Listing::of).collect();
    let Some(path) = args.json else {
        return Ok(print(&listings, &mut std::io::stdout().lock())?);
    };
    let json = serde_json::json!({ "schema": SCHEMA, "policies": listings });
    Output::open(&path)?.write(|sink| Ok(writeln!(sink, "{json:#}")?))
}

fn print(listings: &[Listing], out: &mut impl Write) -> std::io::Result<()> {
    let width = listings.iter().map(|listing| listing.name.len()).fold("policy".len(), usize::max);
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
