//! Values as users see them, the words that stand for them in rows, and the operations on both.

mod accumulator;
mod authority;
mod comparison;
mod dictionary;
mod filter;
mod functor;
mod in_place;
mod item;
mod marks;
mod numeric;
mod ord;
mod regex;
mod signature;
mod table;
mod text;
mod value;
pub mod word;

pub use accumulator::{Accumulator, Aggregator};
pub use authority::{Authority, Entry};
pub use comparison::Comparison;
pub use dictionary::Dictionary;
pub(crate) use dictionary::drop_table_handle;
pub use filter::Filter;
pub use functor::{Fault, Functor};
pub use item::Item;
pub use marks::{Marks, WordMap};
pub use numeric::{in_range, range};
pub use signature::{Implementations, Kind, Signature, UserFunctor};
pub use table::{MAX_RECORD_DEPTH, Table};
pub use value::Value;
pub use word::{Rows, Word};
