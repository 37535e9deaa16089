//! What only a simulation's result has.

use serde::{Deserialize, Serialize};

use crate::model::simulator::Step;
use crate::model::trace::Reading;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Simulated {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_as: Option<Reading>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective_access_seconds: Option<f64>,
    /// In a table of steps, the step that loaded the last preloaded page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Step>,
}
