//! From a prefetcher's name to the prefetcher.

use std::sync::Arc;

use super::exec::{self, Command};
use super::future::FUTURE;
use super::stream::{self, STREAM};
use super::{BUILT_IN, Definition, Delivery, Prefetcher, Tape};
use crate::model::policy::catalog::command_of;
use crate::model::policy::{Parameters, PolicyError};
use crate::model::{Catalog, PolicyFailure, split_lists};

const NONE: &str = "none";

/// A prefetcher as the user asked for it, known to be valid. The default is `none`.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    text: String,
    definition: Option<&'static Definition>,
    pub(super) parameters: Parameters,
    pub(super) command: Option<Arc<Command>>,
    pub(super) tape: Arc<Tape>,
}

impl Spec {
    pub fn definitions() -> &'static [Definition] {
        BUILT_IN
    }

    /// Reads lists of names separated by commas. `all` stands for `none`, and each that needs no recording.
    pub fn parse_lists(
        lists: &[impl AsRef<str>],
        catalog: &Catalog,
    ) -> Result<Vec<Self>, PolicyError> {
        let online = BUILT_IN.iter().map(|it| it.name).filter(|&name| name != FUTURE.name);
        let names = split_lists(lists).flat_map(|item| match item.eq_ignore_ascii_case("all") {
            true => Vec::from_iter([NONE].into_iter().chain(online.clone())),
            false => vec![item],
        });
        let mut specs: Vec<Self> = Vec::new();
        for name in names {
            let spec = Self::parse(name, catalog)?;
            if specs.iter().all(|earlier| earlier.text() != spec.text()) {
                specs.push(spec);
            }
        }
        specs.resize_with(specs.len().max(1), Self::default);
        Ok(specs)
    }

    /// Reads one `NAME[:key=value…]`, and checks it by building it.
    pub fn parse(text: &str, catalog: &Catalog) -> Result<Self, PolicyError> {
        if let Some(command) = command_of(text) {
            return Ok(Self {
                text: format!("exec:{command}"),
                definition: Some(&exec::EXEC),
                command: Some(Arc::new(Command::new(command, catalog.launch(command)?))),
                ..Self::default()
            });
        }
        let (name, parameters) = Parameters::split(text)?;
        let definition = BUILT_IN.iter().find(|known| known.name == name);
        if definition.is_none() && name != NONE {
            let names = Vec::from_iter(BUILT_IN.iter().map(|known| known.name)).join(", ");
            return Err(PolicyError(format!(
                "unknown prefetcher {name:?}; choose from {NONE}, {names} and exec:COMMAND"
            )));
        }
        parameters.check_keys(&name, definition.map_or(&[], |it| it.parameters))?;
        let text = text.trim().to_lowercase();
        let spec = Self { text, definition, parameters, ..Self::default() };
        let built = definition.map(|it| (it.build)(&spec)).transpose();
        built.map(|_| spec).map_err(|PolicyError(cause)| PolicyError(format!("{name}: {cause}")))
    }

    /// Panics unless `text` names a built-in prefetcher.
    pub fn built_in(text: &str) -> Self {
        Self::parse(text, &Catalog::with(&[])).expect("the prefetcher is built in")
    }

    /// As the user wrote it, in lower case but for a command.
    pub fn text(&self) -> &str {
        if self.is_none() { NONE } else { &self.text }
    }

    pub fn is_none(&self) -> bool {
        self.definition.is_none()
    }

    /// Whether it has to be given a tape with [`Self::following`].
    pub fn needs_tape(&self) -> bool {
        self.definition.is_some_and(|it| it.name == FUTURE.name)
    }

    pub fn following(&self, tape: Arc<Tape>) -> Self {
        Self { tape, ..self.clone() }
    }

    /// The most pages that `stream` fetches at a fault, and 0 for any other.
    pub fn read_ahead(&self) -> usize {
        let is_stream = self.definition.is_some_and(|it| it.name == STREAM.name);
        stream::window(self).ok().filter(|_| is_stream).unwrap_or(0)
    }

    pub fn delivery(&self) -> Delivery {
        self.definition.map_or(Delivery::Either, |it| it.delivery)
    }

    /// Why some run with this prefetcher, or with a clone, has counts that are not its own.
    pub fn take_failure(&self) -> Option<PolicyFailure> {
        self.command.as_ref()?.take_failure()
    }

    pub(super) fn is_per_process(&self) -> bool {
        self.definition.is_some_and(|it| it.is_per_process)
    }

    pub(super) fn build(&self) -> Box<dyn Prefetcher> {
        let build = self.definition.expect("`none` is never built").build;
        build(self).expect("the parameters were checked when they were parsed")
    }
}
