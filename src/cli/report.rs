//! `upager report`.

use std::io::{IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Deserialize;

use super::common::output::Output;
use super::common::pictures::SvgFlag;
use crate::experiment::console::tell;
use crate::experiment::refuse;
use crate::model::curve::Curve;
use crate::report::html;
use crate::result::curves::{Curves, Summary};
use crate::result::findings::{Anomaly, Findings, Mean};
use crate::result::{Entry, SCHEMA};

/// The largest file of results, in bytes.
const MAX_FILE: u64 = 1 << 30;

/// Turn results and curves into one self-contained page
#[derive(clap::Args)]
#[command(after_help = "Example:
  upager run --memory 8M --json a.json -- sort -n big.txt > sorted.txt
  upager size --json b.json -- sort -n big.txt > sorted.txt
  upager report a.json b.json -o report.html")]
pub(super) struct Args {
    /// What other commands wrote with --json; - is standard input
    #[arg(value_name = "JSON", required = true)]
    files: Vec<PathBuf>,
    /// Where the page goes [default: standard output, or report.html if that is a terminal]
    #[arg(short, long, visible_alias = "html", value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    svg: SvgFlag,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Document {
    schema: Option<u32>,
    results: Vec<Entry>,
    pub size: Option<Summary>,
    curves: Vec<Curve>,
    means: Vec<Mean>,
    anomalies: Vec<Anomaly>,
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let directory = args.svg.open()?;
    let wants_page = args.output.is_some() || directory.is_none();
    let is_unnamed = wants_page && args.output.is_none() && std::io::stdout().is_terminal();
    let path = args.output.unwrap_or(if is_unnamed { "report.html" } else { "-" }.into());
    if let Ok(real) = path.canonicalize()
        && args.files.iter().any(|file| file.canonicalize().is_ok_and(|file| file == real))
    {
        refuse!("{} is an input; choose another output", path.display());
    }
    let output = Output::open(&path)?;
    let (mut entries, mut curves, mut findings) = (Vec::new(), Vec::new(), Findings::default());
    for file in &args.files {
        let document = read(file).with_context(|| file.display().to_string())?;
        entries.extend(document.results);
        curves.push(Curves::new(document.size, document.curves));
        findings.anomalies.extend(document.anomalies);
        findings.means.extend(document.means);
    }
    let (entries, curves) = (&entries, &curves);
    let (page, pictures) = html::page(html::Content { entries, findings: Some(&findings), curves });
    if wants_page {
        output.write(|sink| Ok(sink.write_all(page.as_bytes())?))?;
    }
    directory.map_or(Ok(()), |directory| directory.write(pictures))?;
    if is_unnamed {
        tell("upager: wrote report.html\n");
    }
    Ok(())
}

pub(super) fn read(path: &Path) -> anyhow::Result<Document> {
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
    let has_limit = document.size.as_ref().is_some_and(|size| size.footprint.limit > 0);
    ensure!(
        has_limit || document.results.len() + document.curves.len() > 0,
        "it holds no results; {REMEDY}"
    );
    Ok(document)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Fails unless all of `old` is in `new`.
    fn assert_kept(new: &Value, old: &Value, place: &str) {
        match old {
            Value::Object(fields) => fields
                .iter()
                .for_each(|(name, old)| assert_kept(&new[name], old, &format!("{place}.{name}"))),
            Value::Array(items) => {
                assert_eq!(new.as_array().map(Vec::len), Some(items.len()), "{place}");
                (0..items.len()).for_each(|at| assert_kept(&new[at], &old[at], place));
            }
            _ if old.is_f64() => {
                let [new, old] = [new, old].map(|it| it.as_f64().map(|it| it as f32));
                assert_eq!(new, old, "{place}");
            }
            _ => assert_eq!(new, old, "{place}"),
        }
    }

    #[test]
    fn the_results_and_curves_of_every_release_are_read_whole() {
        let files = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/files");
        let paths = [files.join("63f0fec"), files].map(|it| it.read_dir().unwrap());
        let paths = paths.into_iter().flatten().map(|entry| entry.unwrap().path());
        let is_json = |path: &PathBuf| path.extension().is_some_and(|it| it == "json");
        let paths =
            Vec::from_iter(paths.filter(|it| is_json(it) && !it.ends_with("policies.json")));
        assert_eq!(paths.len(), 16);
        for path in paths {
            let old: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
            let Document { results, size, curves, .. } = read(&path).unwrap();
            let new = json!({"results": results, "size": size, "curves": curves});
            for part in ["results", "size", "curves"].into_iter().filter(|it| old.get(it).is_some())
            {
                assert_kept(&new[part], &old[part], &format!("{} {part}", path.display()));
            }
        }
    }
}
