//! The implementations of [`Evaluator`](crate::model::evaluator::Evaluator).

pub mod dataflow;
pub mod differential;
pub mod reference;
