//! The generic dataflows inside tidelog, and the values they compute with.
//!
//! One timely dataflow, built once, interprets whatever [`plan`] it is fed. [`Dataflow::run`] takes the changes to the
//! plan and to the base facts, and returns what changed among the reported facts. That is the tuned interpreter,
//! and the default. [`differential`] is a second one, made of differential dataflow's own operators.
//!
//! This crate is internal to `tidelog` and makes no promise of a stable interface.

mod cluster;
pub mod differential;
pub mod guard;
pub mod plan;
mod report;
mod runtime;
mod stop;
mod tuned;
pub mod tuning;
pub mod values;

pub use report::{Command, Profile, Report, RuleCost, StoreCost, Undo};
pub use runtime::{Dataflow, Layout, follow};
pub use stop::{Passed, Stop};
pub use tuned::dataflow::Epoch;
pub use tuned::{Edit, Settings, TunedDataflow};

/// How many bytes of new symbols and records count as one fact against the budget of facts.
pub const BYTES_PER_FACT: u64 = 16;
