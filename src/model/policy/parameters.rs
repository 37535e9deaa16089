//! The `key=value` parts of a name such as `clock:bits=2`.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// A policy that cannot be built as it was written. The message names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PolicyError(pub String);

impl PolicyError {
    /// Makes the error with which a policy of your own refuses its parameters.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// Splits `name:key=value:key=value` into the name, in lower case, and its parameters.
    pub fn split(text: &str) -> Result<(String, Self), PolicyError> {
        let mut parts = text.trim().split(':');
        let name = parts.next().unwrap_or_default().trim().to_lowercase();
        let mut parameters = Self::default();
        for part in parts {
            let Some((key, value)) = part.split_once('=') else {
                return Err(PolicyError(format!(
                    "write the parameter {part:?} of {name} as key=value"
                )));
            };
            let key = key.trim().to_lowercase();
            if parameters.get(&key).is_some() {
                return Err(PolicyError(format!("{name} is given {key:?} twice; keep one")));
            }
            parameters.0.push((key, value.trim().to_owned()));
        }
        Ok((name, parameters))
    }

    /// `known` has each key that `name` takes, with its meaning.
    pub fn check_keys(&self, name: &str, known: &[(&str, &str)]) -> Result<(), PolicyError> {
        let keys = Vec::from_iter(known.iter().map(|&(key, _)| key));
        let Some((key, _)) = self.0.iter().find(|(key, _)| !keys.contains(&&**key)) else {
            return Ok(());
        };
        let known = if keys.is_empty() { "none".into() } else { keys.join(", ") };
        Err(PolicyError(format!("{name} has no parameter {key:?}; it takes {known}")))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    /// Whether `key` is set to `other` rather than to `default`.
    pub fn is(&self, key: &str, other: &str, default: &str) -> Result<bool, PolicyError> {
        match self.get(key).unwrap_or(default) {
            value if value.eq_ignore_ascii_case(other) => Ok(true),
            value if value.eq_ignore_ascii_case(default) => Ok(false),
            value => Err(PolicyError(format!("{key} is {default} or {other}, not {value:?}"))),
        }
    }

    pub fn is_on(&self, key: &str) -> Result<bool, PolicyError> {
        self.is(key, "on", "off")
    }

    pub fn number<T>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>, PolicyError>
    where
        T: FromStr + PartialOrd + Display,
    {
        let Some(text) = self.get(key) else { return Ok(None) };
        // By way of a float, so that a whole number may be written 1e6.
        let plain = || text.parse::<f64>().ok()?.to_string().parse().ok();
        let number = text.parse().ok().or_else(plain).filter(|number| range.contains(number));
        number.map(Some).ok_or_else(|| {
            let kind = if "0.5".parse::<T>().is_ok() { "number" } else { "whole number" };
            let (least, most) = range.into_inner();
            PolicyError(format!("{key} is a {kind} from {least} to {most}, not {text:?}"))
        })
    }
}
