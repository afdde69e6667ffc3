//! The sizes from which the dataflow's optimisations set in. None of them changes an answer.
//!
//! Random programs are too small to pass them, so a test can [`lower`] them, and then ask which paths were [`reached`].

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Tuning {
    /// The substitutions that go through a step together.
    pub chunk: usize,
    /// A list of matches from this length is worth searching, condensing, or avoiding by another atom.
    pub long_list: usize,
    /// So many rows are worth some planning: a sample, a trial, an index ahead of need, a call for other workers.
    pub many_rows: usize,
    /// A store is not repacked for fewer dead rows than this.
    pub dead_rows: usize,
    /// A site stops deriving while so many words that it made for others have not been taken in.
    pub words_in_flight: usize,
    pub is_lowered: bool,
}

const USUAL: Tuning =
    Tuning { chunk: 1024, long_list: 32, many_rows: 2048, dead_rows: 256, words_in_flight: 1 << 20, is_lowered: false };

const LOWERED: Tuning =
    Tuning { chunk: 3, long_list: 2, many_rows: 2, dead_rows: 0, words_in_flight: 8, is_lowered: true };

thread_local! {
    static CURRENT: Cell<Tuning> = const { Cell::new(USUAL) };
}

/// What an engine gets that is started on this thread.
impl Default for Tuning {
    fn default() -> Tuning {
        CURRENT.get()
    }
}

/// Engines that `start` starts have thresholds low enough for a few facts to pass.
pub fn lower<T>(start: impl FnOnce() -> T) -> T {
    let before = CURRENT.replace(LOWERED);
    let started = start();
    CURRENT.set(before);
    started
}

macro_rules! paths {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// An optimisation that only inputs of some size reach.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Path { $($(#[$doc])* $name,)* }

        impl Path {
            pub const ALL: &[Path] = &[$(Path::$name,)*];
        }
    };
}

paths! {
    /// A join went on by another atom than before.
    Reorder,
    /// Some rows of a batch went on by another atom than the rest.
    Detour,
    /// The first atom of a join was chosen by trials.
    Trial,
    /// An index was keyed by a computed value.
    ComputedKey,
    /// An index on one column stood in for one on several.
    NarrowKey,
    /// A list was searched by inequalities.
    Band,
    /// Matches that differ only in unused columns were taken as one.
    Condense,
    /// Equal substitutions were stored as one.
    Merge,
    /// Changed facts were grouped before a join.
    Group,
    /// Part of a join was handed to another worker.
    Share,
    /// A site waited for its rows to be taken in.
    Pause,
    /// The dead rows of a store were dropped.
    Repack,
    /// The dictionary was swept.
    Sweep,
    /// The rewrite for queries was made again for new sizes.
    Replan,
    /// A closure was computed only from the points that its readers have.
    Starts,
    /// Another rewrite raced the one in force.
    Race,
    /// It won by computing more in full.
    Widen,
    /// It won by leaving more to demand.
    Narrow,
}

static REACHED: [AtomicU64; Path::ALL.len()] = [const { AtomicU64::new(0) }; Path::ALL.len()];

/// How often engines with lowered thresholds have taken a path, in this process.
pub fn reached(path: Path) -> u64 {
    REACHED[path as usize].load(Relaxed)
}

impl Tuning {
    #[inline]
    pub fn note(&self, path: Path) {
        if self.is_lowered {
            REACHED[path as usize].fetch_add(1, Relaxed);
        }
    }
}
