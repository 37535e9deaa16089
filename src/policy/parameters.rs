//! The `key=value` parts of a name such as `clock:bits=2`.

/// A policy that cannot be built as it was written. The message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PolicyError(pub(crate) String);

#[derive(Clone, Debug, Default)]
pub(crate) struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// Splits `name:key=value:key=value` into the name, in lower case, and its parameters.
    pub fn split(text: &str) -> Result<(String, Self), PolicyError> {
        let mut parts = text.trim().split(':');
        let name = parts.next().unwrap_or_default().to_lowercase();
        let pairs = parts.map(|part| match part.split_once('=') {
            Some((key, value)) => Ok((key.to_lowercase(), value.to_owned())),
            None => {
                Err(PolicyError(format!("write the parameter {part:?} of {name} as key=value")))
            }
        });
        Ok((name.clone(), Self(pairs.collect::<Result<_, _>>()?)))
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(key, _)| key.as_str())
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }
}
