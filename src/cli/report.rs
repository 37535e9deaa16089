//! `upager report`.

use std::io::{IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Deserialize;

use super::Usage;
use super::common::output::{Output, tell};
use crate::report::curve::Curve;
use crate::report::findings::{Anomaly, Findings, Mean};
use crate::report::html;
use crate::report::result::{Entry, SCHEMA};

/// The largest file of results, in bytes.
const MAX_FILE: u64 = 1 << 30;

/// Turn results and curves into one self-contained page
#[derive(clap::Args)]
#[command(after_help = "Example:
  upager run --memory 8M --json a.json -- sort -n big.txt > sorted.txt
  upager curve --json b.json -- sort -n small.txt
  upager report a.json b.json -o report.html")]
pub(super) struct Args {
    /// What other commands wrote with --json; - is standard input
    #[arg(value_name = "JSON", required = true)]
    files: Vec<PathBuf>,
    /// Where the page goes [default: standard output, or report.html if that is a terminal]
    #[arg(short, long, visible_alias = "html", value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Document {
    schema: Option<u32>,
    results: Vec<Entry>,
    curves: Vec<Curve>,
    means: Vec<Mean>,
    anomalies: Vec<Anomaly>,
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let is_unnamed = args.output.is_none() && std::io::stdout().is_terminal();
    let path = args.output.unwrap_or(if is_unnamed { "report.html" } else { "-" }.into());
    if let Ok(real) = path.canonicalize()
        && args.files.iter().any(|file| file.canonicalize().is_ok_and(|file| file == real))
    {
        return Err(Usage(format!("{} is an input; choose another output", path.display())).into());
    }
    let output = Output::open(&path)?;
    let (mut entries, mut curves, mut findings) = (Vec::new(), Vec::new(), Findings::default());
    for file in &args.files {
        let document = read(file).with_context(|| file.display().to_string())?;
        entries.extend(document.results);
        curves.extend(document.curves);
        findings.anomalies.extend(document.anomalies);
        findings.means.extend(document.means);
    }
    output
        .write(|sink| Ok(sink.write_all(html::page(&entries, &findings, &curves).as_bytes())?))?;
    if is_unnamed {
        tell("upager: wrote report.html\n");
    }
    Ok(())
}

fn read(path: &Path) -> anyhow::Result<Document> {
    const REMEDY: &str = "give a file that upager wrote with --json";
    let source: Box<dyn Read> = match path == Path::new("-") {
        true => Box::new(std::io::stdin()),
        false => Box::new(std::fs::File::open(path)?),
    };
    let mut bytes = Vec::new();
    source.take(MAX_FILE + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_FILE, "it is larger than 1 GiB; {REMEDY}");
    let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let document: Document =
        serde_json::from_slice(json).map_err(|error| anyhow::anyhow!("{error}; {REMEDY}"))?;
    let schema = document.schema.with_context(|| format!("it has no schema; {REMEDY}"))?;
    ensure!(
        schema == SCHEMA,
        "it has schema {schema}, and this upager reads {SCHEMA}; update upager"
    );
    ensure!(document.results.len() + document.curves.len() > 0, "it holds no results; {REMEDY}");
    Ok(document)
}
