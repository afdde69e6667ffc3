//! What the other processes of a cluster ask process 0, which alone gives out words.

use serde::{Deserialize, Serialize};

use super::{Fault, Item, Value, Word};

/// What a word that is not a small integer stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Entry {
    /// Any value without fields.
    Scalar(Value),
    /// A record, or a branch if `branch` is the word of its name.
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

/// Decides which word each entry has. In a cluster, that is the dictionary of process 0.
pub trait Authority: Send + Sync {
    fn word_of(&self, entry: &Entry) -> Word;
    fn entry_at(&self, position: usize) -> Entry;
    /// The word of the `ord` of `word`. Only the authority sees every `ord`, so only it can detect that two values
    /// share one.
    fn ord_of(&self, word: Word) -> Result<Word, Fault>;
}
