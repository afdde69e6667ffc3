//! The generic dataflow inside tidelog, and the values it computes with.
//!
//! One timely dataflow, built once, interprets whatever [`plan`] it is fed. [`Dataflow::run`] takes the changes to the
//! plan and to the base facts, and returns what changed among the watched facts.
//!
//! This crate is internal to `tidelog` and makes no promise of a stable interface.

mod cluster;
mod dataflow;
mod packet;
pub mod plan;
mod report;
mod runtime;
mod shard;
mod time;
pub mod values;
mod wire;

pub use report::{Order, Profile, Report};
pub use runtime::{Dataflow, Edit, Epoch, Layout, Settings};

/// How many bytes of new symbols and records count as one fact against the budget of facts.
pub const BYTES_PER_FACT: u64 = 16;
