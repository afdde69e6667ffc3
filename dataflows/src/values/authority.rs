//! What the other processes of a cluster ask process 0, which alone gives out words.

use serde::{Deserialize, Serialize};

use super::{Fault, Item, Value, Word};

/// What a word that is not a small integer stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Entry {
    /// Any value without fields.
    Scalar(Value),
    /// A record, or a branch if it has the word of a name.
    Compound { branch: Option<Word>, depth: u32, fields: Box<[Word]> },
}

impl Entry {
    pub(super) fn item(&self) -> Item<'_> {
        match self {
            Entry::Scalar(value) => Item::of_scalar(value).expect("a scalar has no fields"),
            Entry::Compound { branch: None, fields, .. } => Item::Record(fields),
            Entry::Compound { branch: Some(name), fields, .. } => Item::Branch(*name, fields),
        }
    }

    pub(super) fn depth(&self) -> u32 {
        if let Entry::Compound { depth, .. } = self { *depth } else { 0 }
    }
}

/// Whoever decides which word an entry has.
pub trait Authority: Send + Sync {
    fn word_of(&self, entry: &Entry) -> Word;
    fn entry_at(&self, position: usize) -> Entry;
    /// The word of the `ord` of `word`. Only one who sees all of them can tell that two are the same.
    fn ord_of(&self, word: Word) -> Result<Word, Fault>;
}
