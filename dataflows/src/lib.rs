//! The generic dataflow inside tidelog, and the values it computes with.
//!
//! This crate is internal to `tidelog` and makes no promise of a stable interface.

pub mod values;

/// How many bytes of new symbols and records count as one fact against the budget of facts.
pub const BYTES_PER_FACT: u64 = 16;
