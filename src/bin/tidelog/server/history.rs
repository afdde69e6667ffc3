//! Names epochs for clients, in the ids of events and in `ETag`s.
//!
//! An epoch's number is not enough. A server without a data folder starts from 0 each time, and one that was restored
//! from a backup uses some numbers again for other facts. So an id also has the *mark* of the run that computed the
//! epoch. Marks are random, but for the first run of a folder that did not begin from a dump, which has none.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

/// The file in a data folder that has the marks. It is written before the run accepts a batch.
const FILE: &str = "marks";

#[derive(Default, Serialize, Deserialize)]
pub struct History {
    /// The first epoch of this run.
    first: u64,
    mark: String,
    /// The mark of the epoch before `first`.
    earlier: String,
    /// Whether a client may leave out the mark. No run has then given out ids without one.
    #[serde(skip)]
    is_mark_optional: bool,
}

/// How the state of a run came about.
pub enum Start {
    Afresh,
    FromDump,
    /// It was recovered, as of this epoch.
    Recovered(u64),
}

impl History {
    pub fn begin(folder: Option<&Path>, start: Start) -> io::Result<History> {
        let mark = format!("-{:08x}", RandomState::new().hash_one(()) as u32);
        let Some(folder) = folder else { return Ok(History { mark, is_mark_optional: true, ..History::default() }) };
        let history = match start {
            Start::Afresh => History::default(),
            Start::FromDump => History { mark, ..History::default() },
            Start::Recovered(epoch) => {
                let text = std::fs::read(folder.join(FILE)).unwrap_or_default();
                let last: History = serde_json::from_slice(&text).unwrap_or_default();
                History { first: epoch + 1, mark, earlier: last.mark_of(epoch).to_owned(), is_mark_optional: false }
            }
        };
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.write_all(&serde_json::to_vec(&history)?)?;
        draft.as_file().sync_all()?;
        draft.persist(folder.join(FILE))?;
        if cfg!(unix) {
            std::fs::File::open(folder)?.sync_all()?;
        }
        Ok(history)
    }

    fn mark_of(&self, epoch: u64) -> &str {
        if epoch < self.first { &self.earlier } else { &self.mark }
    }

    pub fn id(&self, epoch: u64) -> String {
        format!("{epoch}{}", self.mark_of(epoch))
    }

    pub fn etag(&self, epoch: u64) -> String {
        format!("\"{epoch}{}\"", self.mark_of(epoch))
    }

    /// The epoch that `id` names, unless that is an epoch of another history.
    pub fn epoch_of(&self, id: &str) -> Option<u64> {
        let (number, mark) = id.split_at(id.find('-').unwrap_or(id.len()));
        number.parse().ok().filter(|&epoch| mark == self.mark_of(epoch) || mark.is_empty() && self.is_mark_optional)
    }

    /// Whether the value of an `If-Match` header allows a request while `epoch` is the last one.
    pub fn matches(&self, condition: &str, epoch: u64) -> bool {
        let named = |tag: &str| self.epoch_of(tag.strip_prefix('"')?.strip_suffix('"')?);
        condition.split(',').map(str::trim).any(|tag| tag == "*" || named(tag) == Some(epoch))
    }
}
