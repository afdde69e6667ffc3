//! The benchmarks. A suite plans cells, each one engine on one workload. The runner measures each cell in child
//! processes and checks its answers, and the suite then writes its part of `docs/performance.md` and of
//! `benches/README.md`.

mod by_hand;
mod chart;
mod child;
mod data;
mod generate;
mod lubm;
mod outputs;
mod page;
mod plan;
mod process;
mod program;
mod report;
mod results;
mod runner;
mod script;
mod sources;
mod suites;
mod watch;
mod workload;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use crate::page::{Audience, Page};
use crate::plan::Plan;
use crate::results::Results;
use crate::suites::{SUITES, Suite};

type Fallible<T = ()> = Result<T, Box<dyn std::error::Error>>;

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Measures tidelog beside its peers. A whole suite rewrites its results, charts and tables; a filtered or quick run
/// only prints its tables.
#[derive(Parser)]
#[command(bin_name = "cargo bench --")]
struct Arguments {
    /// The suites to run
    #[arg(default_value = "load", value_parser = suites::names())]
    suites: Vec<String>,
    /// Only these workloads, such as `tc/rmat1k`, `tc` or `rmat1k`
    #[arg(long, value_delimiter = ',')]
    workload: Vec<String>,
    /// Only these engines, such as `tidelog-1`, `plain`, `flowlog` or `dred`
    #[arg(long, value_delimiter = ',')]
    engine: Vec<String>,
    /// The most runs of one cell
    #[arg(long, default_value_t = 7)]
    repeats: usize,
    /// A cell is not run again if that would take it past this time in all
    #[arg(long, default_value_t = 2.5, value_name = "SECONDS")]
    patience: f64,
    /// Stops a run after this time [default: 10, 45 on large workloads, 90 on real programs, 150 for the soak]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<f64>,
    /// Stops a run that holds more memory than this
    #[arg(long, default_value_t = 8000.0, value_name = "MB")]
    memory: f64,
    /// Also runs the cells that are left out because they take long
    #[arg(long)]
    full: bool,
    /// Only tests the benchmarks: tiny data, one run a cell, and no peer is built
    #[arg(long, conflicts_with = "merge")]
    quick: bool,
    /// Uses the peers as they were last built, and leaves out those that were not
    #[arg(long)]
    prebuilt_peers: bool,
    /// The tidelog that whole processes run, in place of the one built with the benchmarks
    #[arg(long, env = "TIDELOG_BINARY", value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Has Soufflé compile the real programs that $TIDELOG_SOUFFLE_COMPILED lacks, which takes many minutes each
    #[arg(long)]
    compile_souffle: bool,
    /// Publishes a filtered run, with the saved results for all other cells
    #[arg(long)]
    merge: bool,
    /// Runs nothing, and writes the tables and charts again from the saved results
    #[arg(long, conflicts_with_all = ["merge", "quick", "workload", "engine"])]
    redraw: bool,
    #[arg(long, hide = true)]
    bench: bool,
    #[arg(long, hide = true)]
    child: Option<String>,
}

fn main() -> ExitCode {
    // `cargo test` runs this program too, but only `cargo bench` passes the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let arguments = Arguments::parse();
    let outcome = match &arguments.child {
        Some(job) => child::run(job),
        None => run_suites(&arguments),
    };
    outcome.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn run_suites(arguments: &Arguments) -> Fallible {
    let chosen = |suite: &&Suite| arguments.suites.iter().any(|name| suite.is_named(name));
    let mut faults = 0;
    for suite in SUITES.iter().filter(chosen) {
        match arguments.redraw {
            true => redraw(suite)?,
            false => faults += run_suite(suite, arguments)?,
        }
    }
    match faults {
        0 => Ok(()),
        _ => Err(format!("{faults} cells failed or gave a wrong answer").into()),
    }
}

/// Returns the number of cells that failed or were wrong, but for those of an earlier release.
fn run_suite(suite: &Suite, arguments: &Arguments) -> Fallible<usize> {
    let mut plan = Plan::new(arguments)?;
    (suite.plan)(&mut plan)?;
    if plan.cells.is_empty() {
        eprintln!("{}: no cell matches the filters, the data at hand and this build", suite.name);
        return Ok(0);
    }
    let whole = !arguments.quick && arguments.workload.is_empty() && arguments.engine.is_empty();
    let root = if whole || arguments.merge { checkout() } else { Path::new(env!("CARGO_TARGET_TMPDIR")) };
    let file = results_file(suite, root);

    let saved = (arguments.merge && file.exists()).then(|| Results::read(&file)).transpose()?;
    if let Some(saved) = saved.as_ref().filter(|saved| saved.hardware != report::hardware()) {
        let Suite { name, .. } = suite;
        return Err(
            format!("cannot merge: {name} was measured on another machine, {}; run it whole", saved.hardware).into()
        );
    }
    let mut results = runner::measure(&plan, arguments)?;
    if let Some(saved) = saved {
        results = saved.merge(results);
    }
    results.check_agreement();
    results.write(&file)?;
    publish(suite, &results, root)?;
    eprintln!("{}: took {:.0} s; results are in {}", suite.name, results.wall_seconds, file.display());
    Ok(results.cells.iter().filter(|cell| cell.outcome.is_fault() && cell.engine != plan::BASELINE).count())
}

fn redraw(suite: &Suite) -> Fallible {
    let file = results_file(suite, checkout());
    if !file.exists() {
        eprintln!("{}: there are no saved results", suite.name);
        return Ok(());
    }
    publish(suite, &Results::read(&file)?, checkout())
}

fn results_file(suite: &Suite, root: &Path) -> PathBuf {
    root.join(format!("benches/results/{}.json", suite.name))
}

/// Prints a suite's section, draws its charts under `root`, and rewrites the page if that is the checkout.
fn publish(suite: &Suite, results: &Results, root: &Path) -> Fallible {
    let mut page = Page::new(root.into(), suite.name);
    (suite.report)(results, &mut page)?;
    println!("## {}\n", suite.name);
    for audience in Audience::ALL {
        let Some(text) = page.finish(audience, results) else { continue };
        print!("{text}");
        if root == checkout() {
            report::replace_section(&root.join(audience.file()), suite.name, &text)?;
        }
    }
    print!("{}", page.verdicts());
    Ok(())
}
