//! Fault curves and what is read from them, as a document and as text.

mod plot;
mod steps;
mod text;

use serde::{Deserialize, Serialize};

pub(crate) use text::render;

use super::result::SCHEMA;
pub(crate) use crate::analysis::curve::shape::*;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Curves {
    pub schema: u32,
    pub curves: Vec<Curve>,
}

impl Curves {
    pub fn new(curves: Vec<Curve>) -> Self {
        Self { schema: SCHEMA, curves }
    }
}
