//! The flags that send results to files.

use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;

use super::output::{Output, print};
use super::pictures::{Pictures, SvgFlag};
use crate::experiment::console::tell;
use crate::experiment::refuse;
use crate::report::html::{self, Content};
use crate::report::{csv, pool};
use crate::result::across::across;
use crate::result::curves::Curves;
use crate::result::findings::Findings;
use crate::result::text::printable;
use crate::result::{Entry, Results};

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct ResultFlags {
    /// Write the results as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a self-contained page of charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    svg: SvgFlag,
}

impl ResultFlags {
    pub fn has_csv(&self) -> bool {
        self.csv.is_some()
    }

    /// Call this before the work starts.
    pub fn open(&self) -> anyhow::Result<ResultFiles> {
        let paths: Vec<&PathBuf> =
            [&self.json, &self.csv, &self.html].into_iter().flatten().collect();
        let is_taken = |at: &usize| {
            paths[..*at].contains(&paths[*at]) && paths[*at].as_os_str() != "/dev/null"
        };
        if let Some(at) = (0..paths.len()).find(is_taken) {
            let path = paths[at].display();
            refuse!("two outputs go to {path}; give each its own file");
        }
        let open = |path: &Option<PathBuf>| path.as_deref().map(Output::open).transpose();
        Ok(ResultFiles {
            json: open(&self.json)?,
            csv: open(&self.csv)?,
            html: open(&self.html)?,
            svg: self.svg.open()?,
        })
    }
}

pub(crate) struct ResultFiles {
    json: Option<Output>,
    csv: Option<Output>,
    html: Option<Output>,
    svg: Option<Pictures>,
}

impl ResultFiles {
    pub fn take_stdout(&self) -> bool {
        [&self.json, &self.csv, &self.html].into_iter().flatten().any(Output::is_stdout)
    }

    /// Each of these also prints the `text`, unless a file has taken standard output.
    pub fn write(self, results: &Results, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        self.write_with(results, &Findings::default(), text)
    }

    /// For jobs that shared a pool.
    pub fn write_pools(self, entries: Vec<Entry>) -> anyhow::Result<()> {
        if self.take_stdout() {
            let warnings = pool::sections(&entries).filter_map(|section| section.warnings().next());
            warnings.for_each(|warning| tell(&format!("upager: {}\n", printable(&warning))));
        }
        let results = Results::new(entries);
        self.write(&results, || pool::text(&results.results))
    }

    /// Prints the partial results of work that has failed, and writes no file.
    pub fn print_only(self, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        if self.take_stdout() { Ok(()) } else { print(text()) }
    }

    pub fn write_with(
        self,
        results: &Results,
        findings: &Findings,
        text: impl FnOnce() -> String,
    ) -> anyhow::Result<()> {
        self.write_as(csv::write_results, results, findings, text)
    }

    pub fn write_comparison(
        self,
        results: &Results,
        text: impl FnOnce() -> String,
    ) -> anyhow::Result<()> {
        let findings = Findings { across: across(&results.results), ..Findings::default() };
        self.write_as(csv::write_runs, results, &findings, text)
    }

    fn write_as(
        self,
        csv: fn(&[Entry], &mut dyn Write) -> anyhow::Result<()>,
        results: &Results,
        findings: &Findings,
        text: impl FnOnce() -> String,
    ) -> anyhow::Result<()> {
        #[derive(Serialize)]
        struct Both<'a> {
            #[serde(flatten)]
            results: &'a Results,
            #[serde(flatten)]
            findings: &'a Findings,
        }
        self.write_each(
            &Both { results, findings },
            |sink| csv(&results.results, sink),
            Content { entries: &results.results, findings: Some(findings), ..Content::default() },
            text,
        )
    }

    pub fn write_curves(
        self,
        curves: &Curves,
        text: impl FnOnce() -> String,
    ) -> anyhow::Result<()> {
        self.write_each(
            curves,
            |sink| csv::write_curves(curves, sink),
            Content {
                curves: std::slice::from_ref(curves),
                findings: Some(&curves.findings),
                ..Content::default()
            },
            text,
        )
    }

    /// A file that fails does not keep the others from being written.
    fn write_each(
        self,
        json: &impl Serialize,
        csv: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>,
        content: Content,
        text: impl FnOnce() -> String,
    ) -> anyhow::Result<()> {
        let json =
            |sink: &mut dyn Write| Ok(writeln!(sink, "{}", serde_json::to_string_pretty(json)?)?);
        let is_drawn = self.html.is_some() || self.svg.is_some();
        let (page, pictures) = if is_drawn { html::page(content) } else { Default::default() };
        let html = |sink: &mut dyn Write| Ok(sink.write_all(page.as_bytes())?);
        let text = (!self.take_stdout()).then(text);
        let outcomes = [
            self.json.map(|file| file.write(json)),
            self.csv.map(|file| file.write(csv)),
            self.html.map(|file| file.write(html)),
            self.svg.map(|directory| directory.write(pictures)),
            text.map(print),
        ];
        outcomes.into_iter().flatten().collect()
    }
}
