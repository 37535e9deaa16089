//! From a policy's name to the policy.

use super::{BUILT_IN, GraphSource, Needs, Parameters, Policy, PolicyError, Setup};

type Build = fn(&Setup) -> Result<Box<dyn Policy>, PolicyError>;

/// A line in the table of policies.
#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) evicts: &'static str,
    /// Each key, with its values and their meaning.
    pub(crate) parameters: &'static [(&'static str, &'static str)],
    build: Build,
}

impl Definition {
    /// A policy called `name`, in lower case. `evicts` completes the sentence "It evicts …".
    pub const fn new(name: &'static str, evicts: &'static str, build: Build) -> Self {
        Self { name, aliases: &[], evicts, parameters: &[], build }
    }

    fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}

/// The built-in policies, and the user's own.
#[derive(Clone, Debug)]
pub(crate) struct Catalog(Vec<Definition>);

impl Catalog {
    pub fn with(custom: &[Definition]) -> Self {
        Self([BUILT_IN, custom].concat())
    }

    /// Reads one `NAME[:key=value…]`, and checks it by building it.
    pub fn parse(&self, text: &str) -> Result<Spec, PolicyError> {
        let (name, parameters) = Parameters::split(text)?;
        let Some(&definition) = self.0.iter().find(|known| known.names().any(|n| n == name)) else {
            let nearest = self
                .0
                .iter()
                .flat_map(Definition::names)
                .min_by_key(|known| strsim::damerau_levenshtein(known, &name));
            return Err(PolicyError(format!(
                "unknown policy {name:?}; did you mean {:?}? `upager policies` lists them",
                nearest.unwrap_or_default()
            )));
        };
        if let Some(key) = parameters
            .keys()
            .find(|key| definition.parameters.iter().all(|(known, _)| known != key))
        {
            return Err(PolicyError(format!(
                "{name} has no parameter {key:?}; `upager policies` lists them"
            )));
        }
        (definition.build)(&Setup { parameters: parameters.clone(), ..Setup::default() })?;
        Ok(Spec { text: text.trim().to_lowercase(), definition, parameters })
    }
}

/// A policy as the user asked for it, known to be valid.
#[derive(Clone, Debug)]
pub(crate) struct Spec {
    text: String,
    definition: Definition,
    parameters: Parameters,
}

impl Spec {
    /// As the user wrote it, in lower case.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn build(&self, setup: &Setup) -> Box<dyn Policy> {
        let setup = Setup { parameters: self.parameters.clone(), ..setup.clone() };
        (self.definition.build)(&setup).expect("the parameters were checked when they were parsed")
    }

    pub fn needs(&self, setup: &Setup) -> Needs {
        self.build(setup).needs()
    }

    /// The access graph that the driver must put into [`Setup::graph`], if any.
    pub fn graph_source(&self) -> Option<GraphSource> {
        let takes_graph = self.definition.parameters.iter().any(|(key, _)| *key == "graph");
        takes_graph.then(|| {
            self.parameters
                .get("graph")
                .map_or(GraphSource::Trace, |path| GraphSource::File(path.into()))
        })
    }
}
