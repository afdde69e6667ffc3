//! A streaming Datalog reasoner.
#![warn(missing_docs)]

mod batch;
mod check;
mod components;
mod dataflow;
mod demand;
mod engine;
mod error;
mod evaluator;
mod facts;
mod formats;
mod ir;
mod plan;
mod print;
mod proof;
mod reference;
mod schema;
mod storage;
mod suggest;
mod syntax;

pub use batch::Batch;
pub use check::check;
pub use engine::{
    Algorithm, Changes, Demand, Destination, Engine, Options, Progress, Receipt, RelationChanges, Watch, explain,
    follow,
};
pub use error::{Error, ErrorKind};
pub use facts::Facts;
pub use formats::{Format, Updates, value_from_json, value_to_json};
pub use proof::Proof;
pub use storage::dump;
pub use syntax::{BatchReader, ProgramOptions, Syntax};
pub use tidelog_dataflows::values::Value;
