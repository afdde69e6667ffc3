//! Values as users see them, the words that stand for them in rows, and the operations on both.

mod accumulator;
mod dictionary;
mod functor;
mod value;
pub mod word;

pub use accumulator::{Accumulator, Aggregator};
pub use dictionary::{Dictionary, Entry, MAX_RECORD_DEPTH, Marks};
pub use functor::{Comparison, Fault, Functor, range};
pub use value::Value;
pub use word::{Rows, Word};
