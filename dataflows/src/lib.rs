//! The generic dataflows inside tidelog, and the values they compute with.
//!
//! One timely dataflow, built once, interprets whatever [`plan`] it is fed. [`Dataflow::run`] takes the changes to the
//! plan and to the base facts, and returns what changed among the watched facts. That is the tuned interpreter,
//! and the default. [`differential`] is a second one, made of differential dataflow's own operators.
//!
//! This crate is internal to `tidelog` and makes no promise of a stable interface.

mod cluster;
pub mod differential;
pub mod plan;
mod report;
mod runtime;
mod tuned;
pub mod tuning;
pub mod values;

pub use report::{Order, Profile, Report, RuleCost, StoreCost};
pub use runtime::{Dataflow, Layout, follow};
pub use tuned::dataflow::Epoch;
pub use tuned::{Edit, Settings, TunedDataflow};

/// How many bytes of new symbols and records count as one fact against the budget of facts.
pub const BYTES_PER_FACT: u64 = 16;
