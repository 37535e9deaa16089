//! From an allocation's name to the allocation.

use super::{ALLOCATIONS, Allocation, Clock, Watches};
use crate::model::policy::{Parameters, PolicyError};

/// An allocation that cannot be built as it was written.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct AllocationError(pub(super) String);

impl From<PolicyError> for AllocationError {
    fn from(error: PolicyError) -> Self {
        Self(error.0)
    }
}

/// A line in the table of allocations.
#[derive(Clone, Copy, Debug)]
pub struct Definition {
    pub name: &'static str,
    /// Completes the sentence "A job gets …".
    pub gives: &'static str,
    /// Each key, with its meaning.
    pub parameters: &'static [(&'static str, &'static str)],
    pub(super) build: fn(&Setup) -> Result<Box<dyn Allocation>, AllocationError>,
}

/// What an allocation is built from.
#[derive(Clone, Debug)]
pub(super) struct Setup {
    parameters: Parameters,
    pub clock: Clock,
}

impl Setup {
    pub fn switch(&self, key: &str) -> Result<bool, AllocationError> {
        let parse = |text: &str| match text {
            "on" => Some(true),
            "off" => Some(false),
            _ => None,
        };
        Ok(self.read(key, parse, "write on or off")?.unwrap_or(false))
    }

    pub fn rate(&self, key: &str) -> Result<Option<f64>, AllocationError> {
        let parse = |text: &str| text.parse().ok().filter(|rate| (0.0..1e12).contains(rate));
        self.read(key, parse, "write a number of faults, like 2 or 0.5")
    }

    pub fn span(&self, key: &str) -> Result<Option<u64>, AllocationError> {
        self.read(key, |text| self.clock.parse_span(text), self.clock.how_to_write_a_span())
    }

    fn read<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Option<T>,
        remedy: &str,
    ) -> Result<Option<T>, AllocationError> {
        let read = |text: &str| {
            parse(text.trim())
                .ok_or_else(|| AllocationError(format!("cannot use {key}={text}; {remedy}")))
        };
        self.parameters.get(key).map(read).transpose()
    }
}

/// An allocation as the user asked for it, known to be valid.
#[derive(Clone, Debug)]
pub struct Spec {
    text: String,
    definition: Definition,
    setup: Setup,
}

impl Default for Spec {
    fn default() -> Self {
        Self::parse("global", Clock::Microseconds).expect("it is in the table")
    }
}

impl Spec {
    /// Reads one `NAME[:key=value…]`, and checks it by building it.
    pub fn parse(text: &str, clock: Clock) -> Result<Self, AllocationError> {
        let text = text.trim().to_lowercase();
        let (name, parameters) = Parameters::split(&text)?;
        let Some(&definition) = ALLOCATIONS.iter().find(|known| known.name == name) else {
            let names: Vec<_> = ALLOCATIONS.iter().map(|known| known.name).collect();
            let nearest =
                names.iter().min_by_key(|known| strsim::damerau_levenshtein(known, &name));
            return Err(AllocationError(format!(
                "unknown allocation {name:?}; did you mean {:?}? There are {}",
                nearest.unwrap_or(&""),
                names.join(", ")
            )));
        };
        parameters.check_keys(&name, definition.parameters)?;
        let setup = Setup { parameters, clock };
        (definition.build)(&setup)?;
        Ok(Self { text, definition, setup })
    }

    /// Reads names, of which `all` stands for the whole table.
    pub fn parse_list(texts: &[String], clock: Clock) -> Result<Vec<Self>, AllocationError> {
        let names = texts.iter().flat_map(|text| match text.trim().eq_ignore_ascii_case("all") {
            true => ALLOCATIONS.iter().map(|known| known.name).collect(),
            false => vec![text.as_str()],
        });
        names.map(|name| Self::parse(name, clock)).collect()
    }

    /// The allocation as the user wrote it, in lower case.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn build(&self) -> Box<dyn Allocation> {
        (self.definition.build)(&self.setup).expect("it was checked when it was parsed")
    }

    /// Whether a job's priority changes its share, or its place in the queue for suspension.
    pub fn heeds_priority(&self) -> bool {
        self.build().heeds_priority()
    }

    pub fn watches(&self) -> Watches {
        self.build().watches()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIMULATED: Clock = Clock::References { fault_cost: 0 };

    fn complaint(text: &str, clock: Clock) -> String {
        Spec::parse(text, clock).unwrap_err().to_string()
    }

    #[test]
    fn names_and_values_are_read_in_any_letter_case() {
        let spec = Spec::parse(" Working-Set:DELTA=20MS ", Clock::Microseconds).unwrap();
        assert_eq!(spec.text(), "working-set:delta=20ms");
        assert_eq!(Spec::parse_list(&["ALL".into()], SIMULATED).unwrap().len(), ALLOCATIONS.len());
    }

    #[test]
    fn each_mistake_is_told_with_its_remedy() {
        assert!(complaint("eqaul", SIMULATED).contains("did you mean \"equal\""));
        assert!(complaint("pff:hi=1", SIMULATED).contains("it takes high, low, turn"));
        assert!(complaint("pff:high=1:low=2", SIMULATED).contains("low"));
        assert!(complaint("pff:high=nan", SIMULATED).contains("like 2"));
        assert!(complaint("priority:size=big", SIMULATED).contains("on or off"));
        assert!(complaint("working-set:delta=0", SIMULATED).contains("references"));
        assert!(complaint("working-set:delta=5ms", SIMULATED).contains("references"));
        assert!(complaint("working-set:delta=5", Clock::Microseconds).contains("200ms"));
    }
}
