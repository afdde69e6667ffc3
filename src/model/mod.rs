//! What all other modules speak of: rules, facts, options and errors. It imports none of them.

pub mod error;
pub mod evaluator;
pub mod facts;
pub mod functors;
pub mod ir;
pub mod names;
pub mod options;
pub mod parallel;
pub mod print;
pub mod recursion;
pub mod rows;
pub mod schema;
pub mod suggest;
