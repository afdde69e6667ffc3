//! The types that all other modules share: rules, facts, options and errors. This module imports none of those modules.

pub mod best;
pub mod closure;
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
