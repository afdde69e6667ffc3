//! Values as users see them, the words that stand for them in rows, and the operations on both.

mod accumulator;
mod comparison;
mod dictionary;
mod filter;
mod functor;
mod numeric;
mod ord;
mod regex;
mod signature;
mod text;
mod value;
pub mod word;

pub use accumulator::{Accumulator, Aggregator};
pub use comparison::Comparison;
pub use dictionary::{Authority, Dictionary, Entry, MAX_RECORD_DEPTH, Marks};
pub use filter::Filter;
pub use functor::{Fault, Functor};
pub use numeric::{in_range, range};
pub use signature::{Kind, Signature, UserFunctor};
pub use value::Value;
pub use word::{Rows, Word};
