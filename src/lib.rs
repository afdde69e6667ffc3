//! A streaming Datalog reasoner.
//!
//! An [`Engine`] takes one [`Batch`] at a time, of facts, rules and queries to insert or retract, and answers with the
//! [`Changes`] among the visible facts: those of outputs, and those that match a standing query. A batch with an
//! [`Error`] is rejected whole, and the engine goes on.
//!
//! ```
//! use tidelog::{Batch, Engine, Options, Value};
//!
//! let mut engine = Engine::new(Options::default())?;
//! engine.commit(Batch::program("paths.dl", "edge(1, 2). edge(2, 3). path(x, y) :- edge(x, y). ?- path(1, y).")?)?;
//!
//! let changes = engine.commit(Batch::parse("a batch", "+path(x, z) :- edge(x, y), path(y, z).")?)?;
//! let inserted: Vec<Vec<Value>> = changes.relations[0].inserted.iter().collect();
//! assert_eq!(inserted, [[Value::from(1), Value::from(3)]]);
//! # Ok::<(), tidelog::Error>(())
//! ```
//!
//! The language and the file formats are in the manual, under `docs/` in the source.
#![warn(missing_docs)]

mod check;
mod demand;
mod engine;
mod evaluators;
mod formats;
mod mirror;
mod model;
mod plan;
mod proof;
mod sizes;
mod storage;
mod streams;
mod syntax;

pub use check::check;
pub use engine::{
    Answer, Changes, Destination, Engine, Progress, Question, Receipt, RelationChanges, Snapshot, Watch, explain,
    follow,
};
pub use formats::{value_from_json, value_to_json};
pub use model::error::{Error, ErrorKind};
pub use model::facts::Facts;
pub use model::functors::Functors;
pub use model::options::{Algorithm, Demand, Options};
pub use proof::Proof;
pub use storage::dump;
pub use streams::{Format, Updates};
pub use syntax::batch::Batch;
pub use syntax::{BatchReader, ProgramOptions, Syntax};
pub use tidelog_dataflows::guard::Interrupt;
pub use tidelog_dataflows::values::Value;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/guides/rust.md")]
struct Guide;
