//! What is known of a policy before it is built.

use std::panic::AssertUnwindSafe;

use super::{Policy, PolicyError, Rule, Setup};

type Built = Result<Box<dyn Policy>, PolicyError>;
type Closure = AssertUnwindSafe<Box<dyn Fn(&Setup) -> Built + Send + Sync>>;
type BuildRule = fn(&Setup) -> Option<Box<dyn Rule>>;

#[derive(Clone, Copy)]
enum Build {
    Function(fn(&Setup) -> Built),
    Closure(&'static Closure),
}

impl std::fmt::Debug for Build {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("Build")
    }
}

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
    /// Whether it clears a page's bit at its load, which no sampler of bits can follow exactly.
    pub(super) loads_clear: bool,
    build: Build,
    pub(super) rule: BuildRule,
}

impl Definition {
    /// A policy called `name`, in lower case. `evicts` completes the sentence "It evicts …".
    pub const fn new(name: &'static str, evicts: &'static str, build: fn(&Setup) -> Built) -> Self {
        Self::built_by(name, evicts, Build::Function(build))
    }

    /// The same for a closure, which may hold what all its policies share, such as a model. It is
    /// called for each run and to check parameters, and is never dropped.
    pub fn from_closure(
        name: &'static str,
        evicts: &'static str,
        build: impl Fn(&Setup) -> Built + Send + Sync + 'static,
    ) -> Self {
        let closure: Closure = AssertUnwindSafe(Box::new(build));
        Self::built_by(name, evicts, Build::Closure(Box::leak(Box::new(closure))))
    }

    const fn built_by(name: &'static str, evicts: &'static str, build: Build) -> Self {
        Self {
            name,
            aliases: &[],
            evicts,
            parameters: &[],
            is_random: false,
            is_slow: false,
            loads_clear: false,
            build,
            rule: |_| None,
        }
    }

    pub(super) const fn also_called(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// The keys that it takes, in lower case, each with its values and their meaning, as in
    /// `("depth", "N: how far it looks (default 16)")`. [`Setup::parameter`] reads them.
    #[must_use]
    pub const fn taking(self, parameters: &'static [(&'static str, &'static str)]) -> Self {
        Self { parameters, ..self }
    }

    /// Its choices depend on [`Setup::seed`].
    #[must_use]
    pub const fn random(self) -> Self {
        Self { is_random: true, ..self }
    }

    pub(super) const fn loading_clear(self) -> Self {
        Self { loads_clear: true, ..self }
    }

    pub(super) const fn slow(self) -> Self {
        Self { is_slow: true, ..self }
    }

    /// The priority rule that the policy follows, where its parameters make it a stack policy.
    pub(super) const fn stacked_by(self, rule: BuildRule) -> Self {
        Self { rule, ..self }
    }

    pub(super) fn build(&self, setup: &Setup) -> Built {
        match self.build {
            Build::Function(build) => build(setup),
            Build::Closure(build) => (build.0)(setup),
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }
}
