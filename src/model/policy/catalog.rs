//! From a policy's name to the policy.

use std::sync::Arc;

use super::exec::{self, Exec};
use super::{
    BUILT_IN, Definition, GraphSource, Needs, Parameters, Policy, PolicyError, Rule, Setup,
};
use crate::model::{PolicyFailure, Spawner};

const NO_COMMAND: &str = "exec takes a shell command, as in 'exec:python3 mine.py'";

/// The definition of `exec:`. It is in no table, and [`Spec::build`] builds it from its command.
const EXEC: Definition =
    Definition::new("exec", "the page that COMMAND names", |_| Err(PolicyError(NO_COMMAND.into())));

/// Makes ready to start a shell command.
type Launcher = fn(&str) -> Result<Spawner, PolicyError>;

/// The command in `exec:COMMAND`.
pub(crate) fn command_of(text: &str) -> Option<&str> {
    let (name, command) = text.split_once(':')?;
    name.trim().eq_ignore_ascii_case(EXEC.name).then(|| command.trim())
}

/// The names in lists of policies or prefetchers.
pub fn split_lists(lists: &[impl AsRef<str>]) -> impl Iterator<Item = &str> {
    let items = lists.iter().flat_map(|list| split_list(list.as_ref()));
    items.map(str::trim).filter(|item| !item.is_empty())
}

/// Splits at commas. `exec:` takes the rest, up to another `exec:`.
fn split_list(text: &str) -> Vec<&str> {
    let (mut items, mut start) = (Vec::new(), 0);
    for (comma, _) in text.match_indices(',') {
        let item = &text[start..comma];
        if command_of(item).is_none() || command_of(&text[comma + 1..]).is_some() {
            items.push(item);
            start = comma + 1;
        }
    }
    items.push(&text[start..]);
    items
}

/// The built-in policies, and the user's own.
#[derive(Clone, Debug)]
pub struct Catalog {
    definitions: Vec<Definition>,
    /// Without one, `exec:` is refused.
    launcher: Option<Launcher>,
}

impl Catalog {
    /// A custom policy takes the place of a built-in one of the same name.
    pub fn with(custom: &[Definition]) -> Self {
        let is_kept = |built_in: &&Definition| custom.iter().all(|own| own.name != built_in.name);
        let built_in = BUILT_IN.iter().flat_map(|(_, family)| *family);
        Self {
            definitions: built_in.filter(is_kept).chain(custom).copied().collect(),
            launcher: None,
        }
    }

    /// The same, with `exec:`.
    pub fn launching(self, launcher: Launcher) -> Self {
        Self { launcher: Some(launcher), ..self }
    }

    /// The same without `exec:`, since a daemon's client must not run commands as the daemon.
    pub fn for_clients(&self) -> Self {
        Self { launcher: None, ..self.clone() }
    }

    /// Every policy, with its default parameters.
    pub fn all(&self) -> impl Iterator<Item = Spec> {
        let plain =
            |&definition: &Definition| Spec::new(definition.name.to_lowercase(), definition);
        self.definitions.iter().map(plain).map(|spec| Spec { is_from_all: true, ..spec })
    }

    /// Reads lists of names separated by commas. `all` stands for every policy that they do not name.
    pub fn parse_lists(&self, lists: &[impl AsRef<str>]) -> Result<Vec<Spec>, PolicyError> {
        let mut specs: Vec<Spec> = Vec::new();
        for item in split_lists(lists) {
            if item.eq_ignore_ascii_case("all") {
                let new = self.all().filter(|spec| specs.iter().all(|old| !old.is_plain(spec)));
                specs.extend(new.collect::<Vec<_>>());
            } else {
                let spec = self.parse(item)?;
                specs.retain(|old| !(old.is_from_all && spec.is_plain(old)));
                specs.push(spec);
            }
        }
        if specs.is_empty() {
            return Err(PolicyError("name a policy; `upager policies` lists them".into()));
        }
        Ok(specs)
    }

    /// Reads one `NAME[:key=value…]`, and checks it by building it.
    pub fn parse(&self, text: &str) -> Result<Spec, PolicyError> {
        if let Some(command) = command_of(text) {
            return self.parse_command(command);
        }
        let (name, parameters) = Parameters::split(text)?;
        let definition = self.find(&name)?;
        parameters.check_keys(&name, definition.parameters)?;
        definition
            .build(&Setup { parameters: parameters.clone(), ..Setup::default() })
            .map_err(|PolicyError(cause)| PolicyError(format!("{name}: {cause}")))?;
        Ok(Spec { parameters, ..Spec::new(text.trim().to_lowercase(), definition) })
    }

    /// Makes ready to start the command of an `exec:`.
    pub(crate) fn launch(&self, command: &str) -> Result<Spawner, PolicyError> {
        let Some(launcher) = self.launcher else {
            return Err(PolicyError(
                "exec: is taken only from upager's own command line; a daemon must be started with it".into(),
            ));
        };
        if command.is_empty() {
            return Err(PolicyError(NO_COMMAND.into()));
        }
        launcher(command)
    }

    fn parse_command(&self, command: &str) -> Result<Spec, PolicyError> {
        let text = format!("{}:{command}", EXEC.name);
        let command = exec::Command::new(command, self.launch(command)?);
        Ok(Spec { command: Some(Arc::new(command)), ..Spec::new(text, EXEC) })
    }

    fn find(&self, name: &str) -> Result<Definition, PolicyError> {
        let is_called = |known: &&Definition| known.names().any(|n| n.eq_ignore_ascii_case(name));
        self.definitions.iter().find(is_called).copied().ok_or_else(|| {
            let nearest = (self.definitions.iter().flat_map(Definition::names))
                .map(|known| (strsim::damerau_levenshtein(known, name), known))
                .min_by_key(|&(edits, _)| edits)
                .filter(|&(edits, _)| edits <= 2.max(name.len() / 3));
            PolicyError(match nearest {
                _ if name == "all" || name.contains(',') => {
                    "give one policy here; `upager compare` and `upager sim` take several".into()
                }
                _ if name == EXEC.name => NO_COMMAND.into(),
                _ if name.contains('=') => {
                    format!(
                        "{name:?} is not a policy; parameters follow a colon, as in clock:bits=2"
                    )
                }
                Some((_, known)) => format!(
                    "unknown policy {name:?}; did you mean {known:?}? `upager policies` lists them"
                ),
                None => format!("unknown policy {name:?}; `upager policies` lists them"),
            })
        })
    }
}

/// A policy as the user asked for it, known to be valid.
#[derive(Clone, Debug)]
pub struct Spec {
    text: String,
    definition: Definition,
    parameters: Parameters,
    is_from_all: bool,
    command: Option<Arc<exec::Command>>,
}

impl Spec {
    /// Panics unless `text` names a built-in policy.
    pub fn built_in(text: &str) -> Self {
        Catalog::with(&[]).parse(text).expect("the policy is built in")
    }

    fn new(text: String, definition: Definition) -> Self {
        Self {
            text,
            definition,
            parameters: Parameters::default(),
            is_from_all: false,
            command: None,
        }
    }

    /// Completes the sentence "It evicts …".
    pub fn evicts(&self) -> &'static str {
        self.definition.evicts
    }

    /// The heading under which a built-in policy is listed.
    pub fn family(&self) -> Option<&'static str> {
        let has_it = |family: &[Definition]| family.iter().any(|member| member.name == self.name());
        BUILT_IN.iter().find(|(_, family)| has_it(family)).map(|&(heading, _)| heading)
    }

    /// Whether each run of it is a process.
    pub fn is_external(&self) -> bool {
        self.command.is_some()
    }

    /// Starts an `exec:` policy for a run with `frames`, so that [`needs`](Self::needs) is its own
    /// answer. Until one has started, it is taken to need every reference.
    pub fn start(&self, frames: usize) -> Result<(), PolicyFailure> {
        self.command.as_ref().map_or(Ok(()), |command| command.learn_needs(frames))
    }

    /// Why some run of this policy, or of a clone, has counts that are not the policy's own.
    pub fn take_failure(&self) -> Option<PolicyFailure> {
        self.command.as_ref()?.take_failure()
    }

    /// The policy's own name, whichever alias was written.
    pub fn name(&self) -> &'static str {
        self.definition.name
    }

    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// Whether it searches a graph on every fault and was asked for only as one of `all`.
    pub fn may_be_left_out(&self) -> bool {
        self.is_from_all && self.definition.is_slow
    }

    /// Whether this is the policy of `other`, with no parameters.
    fn is_plain(&self, other: &Self) -> bool {
        self.name() == other.name() && self.parameters.is_empty()
    }

    /// The policy as the user wrote it, in lower case but for a command.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn build(&self, setup: &Setup) -> Box<dyn Policy> {
        if let Some(command) = &self.command {
            return Box::new(Exec::new(Arc::clone(command)));
        }
        self.definition
            .build(&self.complete(setup))
            .expect("the parameters were checked when they were parsed")
    }

    /// The priority rule of a stack policy.
    pub fn rule(&self, setup: &Setup) -> Option<Box<dyn Rule>> {
        (self.definition.rule)(&self.complete(setup))
    }

    fn complete(&self, setup: &Setup) -> Setup {
        Setup { parameters: self.parameters.clone(), ..setup.clone() }
    }

    pub fn needs(&self, setup: &Setup) -> Needs {
        self.build(setup).needs()
    }

    /// What it must see for a live count to be exact, which can be more than it needs to run well.
    pub fn needs_to_be_exact(&self, setup: &Setup) -> Needs {
        if self.definition.loads_clear { Needs::EveryReference } else { self.needs(setup) }
    }

    pub fn needs_future(&self) -> bool {
        self.needs(&Setup::default()) == Needs::Future
    }

    /// The access graph that the driver must put into [`Setup::graph`], if any.
    pub(crate) fn graph_source(&self) -> Option<GraphSource> {
        let takes_graph = self.definition.parameters.iter().any(|(key, _)| *key == "graph");
        takes_graph.then(|| {
            self.parameters
                .get("graph")
                .map_or(GraphSource::Trace, |path| GraphSource::File(path.into()))
        })
    }
}
