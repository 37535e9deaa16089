//! From a policy's name to the policy.

use super::{BUILT_IN, GraphSource, Needs, Parameters, Policy, PolicyError, Rule, Setup};

type Build = fn(&Setup) -> Result<Box<dyn Policy>, PolicyError>;
type BuildRule = fn(&Setup) -> Option<Box<dyn Rule>>;

/// A line in the table of policies.
#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) evicts: &'static str,
    /// Each key, with its values and their meaning.
    pub(crate) parameters: &'static [(&'static str, &'static str)],
    /// Whether its choices depend on the seed.
    pub(crate) is_random: bool,
    /// Whether a fault costs a search of a graph.
    pub(crate) is_slow: bool,
    build: Build,
    rule: BuildRule,
}

impl Definition {
    /// A policy called `name`, in lower case. `evicts` completes the sentence "It evicts …".
    pub const fn new(name: &'static str, evicts: &'static str, build: Build) -> Self {
        Self {
            name,
            aliases: &[],
            evicts,
            parameters: &[],
            is_random: false,
            is_slow: false,
            build,
            rule: |_| None,
        }
    }

    pub(super) const fn also_called(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    pub(super) const fn taking(self, parameters: &'static [(&'static str, &'static str)]) -> Self {
        Self { parameters, ..self }
    }

    pub(super) const fn random(self) -> Self {
        Self { is_random: true, ..self }
    }

    pub(super) const fn slow(self) -> Self {
        Self { is_slow: true, ..self }
    }

    /// The priority rule that the policy follows, where its parameters make it a stack policy.
    pub(super) const fn stacked_by(self, rule: BuildRule) -> Self {
        Self { rule, ..self }
    }

    fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}

/// The built-in policies, and the user's own.
#[derive(Clone, Debug)]
pub(crate) struct Catalog(Vec<Definition>);

impl Catalog {
    /// A custom policy takes the place of a built-in one of the same name.
    pub fn with(custom: &[Definition]) -> Self {
        let is_kept = |built_in: &&Definition| custom.iter().all(|own| own.name != built_in.name);
        Self(BUILT_IN.iter().filter(is_kept).chain(custom).copied().collect())
    }

    /// Every policy, with its default parameters.
    pub fn all(&self) -> impl Iterator<Item = Spec> {
        self.0.iter().map(|&definition| Spec {
            text: definition.name.to_lowercase(),
            definition,
            parameters: Parameters::default(),
            is_from_all: true,
        })
    }

    /// Reads names separated by commas. `all` stands for every policy that the list does not name.
    pub fn parse_list(&self, text: &str) -> Result<Vec<Spec>, PolicyError> {
        let mut specs: Vec<Spec> = Vec::new();
        for item in text.split(',').map(str::trim).filter(|item| !item.is_empty()) {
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
        let (name, parameters) = Parameters::split(text)?;
        let definition = self.find(&name)?;
        parameters.check_keys(&name, definition.parameters)?;
        (definition.build)(&Setup { parameters: parameters.clone(), ..Setup::default() })
            .map_err(|PolicyError(cause)| PolicyError(format!("{name}: {cause}")))?;
        Ok(Spec { text: text.trim().to_lowercase(), definition, parameters, is_from_all: false })
    }

    fn find(&self, name: &str) -> Result<Definition, PolicyError> {
        let is_called = |known: &&Definition| known.names().any(|n| n.eq_ignore_ascii_case(name));
        self.0.iter().find(is_called).copied().ok_or_else(|| {
            let nearest = (self.0.iter().flat_map(Definition::names))
                .map(|known| (strsim::damerau_levenshtein(known, name), known))
                .min_by_key(|&(edits, _)| edits)
                .filter(|&(edits, _)| edits <= 2.max(name.len() / 3));
            PolicyError(match nearest {
                _ if name == "all" || name.contains(',') => {
                    "give one policy here; `upager compare` and `upager sim` take several".into()
                }
                _ if name.contains('=') => {
                    format!("{name:?} is no policy; parameters follow a colon, as in clock:bits=2")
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
pub(crate) struct Spec {
    text: String,
    definition: Definition,
    parameters: Parameters,
    is_from_all: bool,
}

impl Spec {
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

    /// As the user wrote it, in lower case.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn build(&self, setup: &Setup) -> Box<dyn Policy> {
        (self.definition.build)(&self.complete(setup))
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

    pub fn needs_future(&self) -> bool {
        self.needs(&Setup::default()) == Needs::Future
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
