//! The tuned interpreter: one timely operator, which runs a [`Site`] in each process.
//!
//! | part | its job |
//! |---|---|
//! | `workers` | The life of each thread: worker 0 takes the epochs, and the others serve their sites |
//! | `dataflow` | The operator: feeds the site, carries its packets, and says when a moment is final |
//! | `site` | What to do at each moment: which stores show their changes, and which jobs follow |
//! | `commons`, `crew` | What the workers of a site share, and how they divide the jobs of a step |
//! | `budget`, `meter`, `inspect` | When an epoch is stopped, when it is held, and what can be read of it then |
//! | `join` | A job: from changed facts to derivations |
//! | `state` | Stores and indexes |
//! | `exchange`, `packet`, `wire` | Derivations for other sites |
//!
//! [`Site`]: site::Site

mod batch;
mod budget;
mod commons;
mod crew;
pub mod dataflow;
mod exchange;
mod formula;
mod inspect;
mod join;
mod meter;
mod packet;
mod site;
mod state;
mod time;
mod wire;
mod workers;

pub use commons::{Edit, Settings};
pub use wire::CODEC;
pub(crate) use workers::Tuned;
pub use workers::TunedDataflow;
