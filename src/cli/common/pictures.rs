//! `--svg`: each chart as a file.

use std::path::PathBuf;

use anyhow::Context;

use super::output::Output;
use crate::experiment::console::tell;
use crate::report::html::Picture;

#[derive(clap::Args)]
pub(crate) struct SvgFlag {
    /// Write each chart as a file in this directory
    #[arg(long, value_name = "DIR")]
    svg: Option<PathBuf>,
}

/// A directory that can be written.
pub(crate) struct Pictures(PathBuf);

impl SvgFlag {
    /// Call this before the work starts.
    pub fn open(&self) -> anyhow::Result<Option<Pictures>> {
        let open = |directory: &PathBuf| {
            std::fs::create_dir_all(directory)
                .and_then(|()| tempfile::tempfile_in(directory))
                .map(|_| Pictures(directory.clone()))
                .with_context(|| format!("cannot write into {}", directory.display()))
        };
        self.svg.as_ref().map(open).transpose()
    }
}

impl Pictures {
    pub fn write(self, pictures: Vec<Picture>) -> anyhow::Result<()> {
        if pictures.is_empty() {
            tell(
                "upager: --svg: there is no chart to save; a chart needs several sizes or policies\n",
            );
        }
        pictures.into_iter().try_for_each(|Picture { file_name, svg }| {
            Output::open(&self.0.join(file_name))?.write(|sink| Ok(sink.write_all(svg.as_bytes())?))
        })
    }
}
