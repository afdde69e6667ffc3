//! The size thresholds at which the dataflow's optimisations start to apply. None of them changes an answer.
//!
//! Random programs are too small to pass them, so a test can [`lower`] them, and then ask which paths were [`reached`].

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Tuning {
    /// How many substitutions go through a step of a join together.
    pub chunk: usize,
    /// A list of matches at least this long is worth searching, condensing, or avoiding by joining another atom first.
    pub long_list: usize,
    /// This many rows are worth some planning: taking a sample, running a trial, building an index ahead of need, or
    /// calling in other workers.
    pub many_rows: usize,
    /// A store is not repacked for fewer dead rows than this.
    pub dead_rows: usize,
    /// A site stops deriving while more than this many words that it made for other sites have not been taken in.
    pub words_in_flight: usize,
    /// Whether these are the lowered thresholds that tests use.
    pub is_lowered: bool,
}

const USUAL: Tuning =
    Tuning { chunk: 1024, long_list: 32, many_rows: 2048, dead_rows: 256, words_in_flight: 1 << 20, is_lowered: false };

const LOWERED: Tuning =
    Tuning { chunk: 3, long_list: 2, many_rows: 2, dead_rows: 0, words_in_flight: 8, is_lowered: true };

thread_local! {
    static CURRENT: Cell<Tuning> = const { Cell::new(USUAL) };
}

/// The thresholds for an engine that is started on this thread.
impl Default for Tuning {
    fn default() -> Tuning {
        CURRENT.get()
    }
}

/// Runs `start`. Any engine that it starts has thresholds low enough for a few facts to pass.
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
    /// A join switched to a different next atom.
    Reorder,
    /// Some rows of a batch were joined with a different next atom than the rest.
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
    /// An undo took back the derivations of a store.
    RollBack,
    /// An undo computed a store afresh.
    Lost,
    /// A snapshot answered a query on a dataflow of its own.
    PrivateDataflow,
    /// The dictionary was swept.
    Sweep,
    /// A recursion kept the best value of each key step by step.
    Best,
    /// Such recursions were computed afresh, because their rounds had run out.
    Renumber,
    /// An aggregate gave its results round by round, within the recursion of its members.
    Running,
    /// An aggregate gave results for the members within bounds.
    Ranged,
    /// An equivalence relation was stored as classes.
    Classes,
    /// The same, for one whose pairs depend on itself.
    RecursiveClasses,
    /// The rewrite for queries was made again for new sizes.
    Replan,
    /// A transitive closure was computed only from the starting points that its readers need.
    Starts,
    /// Another rewrite raced the one in force.
    Race,
    /// The rival rewrite won by computing more relations in full.
    Widen,
    /// The rival rewrite won by leaving more to demand.
    Narrow,
}

static REACHED: [AtomicU64; Path::ALL.len()] = [const { AtomicU64::new(0) }; Path::ALL.len()];

/// How often engines with lowered thresholds have taken a path, in this process.
pub fn reached(path: Path) -> u64 {
    REACHED[path as usize].load(Relaxed)
}

impl Tuning {
    /// Records that `path` was taken, if the thresholds are lowered.
    #[inline]
    pub fn note(&self, path: Path) {
        if self.is_lowered {
            REACHED[path as usize].fetch_add(1, Relaxed);
        }
    }
}
