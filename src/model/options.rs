//! The settings of an engine.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tidelog_dataflows::guard::Guard;

use crate::Functors;

/// The default of [`Options::max_facts`]. It is a marker, which the engine replaces with about as many facts as fit in
/// memory.
pub const MAX_FACTS_FROM_MEMORY: u64 = u64::MAX - 1;

/// How queries are answered. All give the same answers; `docs/reference/queries.md` says when each is fastest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demand {
    /// Picks among the rewrites, and factors closures.
    #[default]
    Auto,
    /// Computes the queried relation in full, and filters it.
    Off,
    /// Magic sets with supplementary relations.
    Magic,
    /// Subsumptive demand with the subsumption optimisation.
    Subsumptive,
    /// Subsumptive demand alone, to measure what the optimisation adds.
    SubsumptivePlain,
}

/// What computes the facts. All but the two dataflows are single-threaded. `docs/internals/engines.md` compares them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// The incremental dataflow.
    #[default]
    Dataflow,
    /// Delete and rederive.
    Dred,
    /// Semi-naive evaluation, from scratch each epoch.
    SemiNaive,
    /// Naive evaluation, from scratch each epoch.
    Naive,
    /// Recursive query-subquery, afresh each epoch.
    Qsqr,
    /// Top-down with variant tabling, afresh each epoch.
    VariantTabling,
    /// Top-down with subsumptive tabling, afresh each epoch.
    SubsumptiveTabling,
    /// An incremental interpreter made of differential dataflow's own operators. It refuses rules whose result depends
    /// on an order: choice and subsumption within a recursion, several choice domains, `autoinc` and `.limitsize`.
    Differential,
}

/// The settings of an [`Engine`](crate::Engine). Start from `Options::default()` and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What computes the facts.
    pub algorithm: Algorithm,
    /// How queries are answered.
    pub demand: Demand,
    /// The number of worker threads in this process. The default is one for each core.
    pub workers: usize,
    /// Timely's own arguments, such as `["-n", "2", "-p", "0"]`. A `-w` among them overrides `workers`.
    pub timely_arguments: Vec<String>,
    /// A batch is rejected if one recursive component needs more rounds than this.
    pub max_rounds: u64,
    /// A batch is rejected if rules add more facts than this. The default stands for about as many as fit in memory.
    pub max_facts: u64,
    /// A batch or query is rejected before it makes the whole process hold more than this many bytes. The default is
    /// 85% of what the machine and its control groups allow. The limit on address space is kept in any case. Memory is
    /// measured on Linux only.
    pub max_memory: Option<u64>,
    /// A batch, or a query to the engine itself, is rejected if computing it takes longer.
    pub timeout: Option<Duration>,
    /// Whether batches may follow the first. If not, the engine keeps no history and needs less time and memory.
    pub live: bool,
    /// Whether [`Changes`](crate::Changes) lists the facts that came and went, or only counts them.
    pub list_changes: bool,
    /// Whether a program that asks for no output at all shows every relation in the head of a rule.
    pub output_heads_by_default: bool,
    /// The folder in which `.input` looks for files. If it is empty, as by default, that is the one that the program's
    /// `.pragma "fact-dir"` names, or else the current one.
    pub fact_dir: PathBuf,
    /// Whether equal blank-node labels in different files are different nodes.
    pub scope_blank_nodes: bool,
    /// The code page, such as `windows-1252`, of files that are neither UTF-8 nor UTF-16.
    pub encoding: Option<String>,
    /// A folder that keeps the base facts, the program and the epoch. See [`Engine::start`](crate::Engine::start).
    pub data_dir: Option<PathBuf>,
    /// The implementations of the functors that programs declare. In a cluster, every process needs the same ones.
    pub functors: Functors,
    /// An engine puts its own guard here, which then watches the reading of files too.
    pub(crate) guard: Arc<Guard>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            algorithm: Algorithm::default(),
            demand: Demand::default(),
            workers: std::thread::available_parallelism().map_or(1, usize::from),
            timely_arguments: Vec::new(),
            max_rounds: 250_000_000,
            max_facts: MAX_FACTS_FROM_MEMORY,
            max_memory: None,
            timeout: None,
            live: true,
            list_changes: true,
            output_heads_by_default: false,
            fact_dir: PathBuf::new(),
            scope_blank_nodes: false,
            encoding: None,
            data_dir: None,
            functors: Functors::default(),
            guard: Arc::default(),
        }
    }
}
