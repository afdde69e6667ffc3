//! A streaming Datalog reasoner.
#![allow(dead_code)]
#![warn(missing_docs)]

mod batch;
mod engine;
mod error;
mod evaluator;
mod facts;
mod formats;
mod ir;
mod reference;
mod schema;

pub use batch::Batch;
pub use engine::{Algorithm, Changes, Demand, Engine, Options, RelationChanges, explain};
pub use error::{Error, ErrorKind};
pub use facts::Facts;
pub use formats::{value_from_json, value_to_json};
pub use tidelog_dataflows::values::Value;
