//! Tidelog's side of a measurement, in a process of its own so that the peak of memory is its own.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use tidelog::{Algorithm, Batch, Demand, Engine, Facts, Options, Value};

use crate::Fallible;
use crate::script::{self, Run, Step, Table};
use crate::suites::soak;

/// Sample steps stop when they have taken this long together.
const SAMPLING_SECONDS: f64 = 1.0;

/// A departure from the default options.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    Live,
    Plain,
    Differential,
    Dred,
    Recompute,
    Serialised,
    DemandOff,
    Magic,
    SubsumptivePlain,
    Subsumptive,
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Script { mode: Mode, workers: usize, script: PathBuf },
    ByHand { script: PathBuf },
    Soak { batches: u64, seconds: f64 },
}

pub fn run(job: &str) -> Fallible {
    match serde_json::from_str(job)? {
        Job::Script { mode, workers, script } => follow(&script, options(mode, workers)),
        Job::ByHand { script } => crate::by_hand::follow(&script),
        Job::Soak { batches, seconds } => soak::churn(Engine::new(options(Mode::Live, 1))?, batches, seconds)?.finish(),
    }
}

fn options(mode: Mode, workers: usize) -> Options {
    let mut options = Options::default();
    options.workers = workers;
    options.list_changes = false;
    match mode {
        Mode::Live => {}
        Mode::Plain => options.live = false,
        Mode::Differential => options.algorithm = Algorithm::Differential,
        Mode::Dred => options.algorithm = Algorithm::Dred,
        Mode::Recompute => options.algorithm = Algorithm::SemiNaive,
        Mode::Serialised => options.timely_arguments = vec!["-z".to_owned()],
        Mode::DemandOff => options.demand = Demand::Off,
        Mode::Magic => options.demand = Demand::Magic,
        Mode::SubsumptivePlain => options.demand = Demand::SubsumptivePlain,
        Mode::Subsumptive => options.demand = Demand::Subsumptive,
    }
    options
}

fn follow(script: &Path, options: Options) -> Fallible {
    let start = Instant::now();
    let mut engine = Engine::new(options)?;
    let mut run = Run { startup_seconds: start.elapsed().as_secs_f64(), ..Run::default() };
    let mut sampled = 0.0;
    for Step { text, tables, retract, sample } in script::read(script) {
        let relations: Vec<(String, Facts)> = tables.into_iter().map(facts).collect();
        let start = Instant::now();
        let mut batch = match text.as_str() {
            "" => Batch::default(),
            _ if run.seconds.is_empty() => Batch::program("program", &text)?,
            _ => Batch::parse("batch", &text)?,
        };
        for (relation, facts) in relations {
            match retract {
                true => batch.retract_all(&relation, facts),
                false => batch.insert_all(&relation, facts),
            }
        }
        let changes = engine.commit(batch)?;
        let seconds = start.elapsed().as_secs_f64();
        run.seconds.push(seconds);
        run.facts.push(changes.visible);
        match sample {
            true => sampled += seconds,
            false => run.stored.push(changes.stored),
        }
        if sampled > SAMPLING_SECONDS {
            break;
        }
    }
    run.finish()
}

fn facts(table: Table) -> (String, Facts) {
    let mut facts = Facts::new(table.arity);
    let mut values = Vec::new();
    for row in table.rows() {
        values.clear();
        values.extend(row.iter().map(|&word| Value::Number(word.into())));
        facts.push(&values);
    }
    (table.relation, facts)
}
