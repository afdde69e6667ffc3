//! Measures cells in child processes. It goes round all cells before it repeats one, so that a slow minute of the
//! machine falls on every engine alike.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use crate::child::Job;
use crate::plan::{Cell, Contender, Plan};
use crate::results::{Measurement, Outcome, Results};
use crate::script::Run;
use crate::watch::{Ended, Limits, Running, watch};
use crate::{Arguments, Fallible, checkout, workload};

pub fn measure(plan: &Plan, arguments: &Arguments) -> Fallible<Results> {
    let repeats = if arguments.quick { 1 } else { arguments.repeats };
    let planned = if repeats == 0 { &[] } else { &plan.cells[..] };
    let wanted = |cell: &Cell| arguments.full || arguments.quick || !cell.case.long;
    let mut peers = BTreeMap::new();
    for name in planned.iter().filter(|cell| wanted(cell)).filter_map(peer_name) {
        peers.entry(name).or_insert_with_key(|name| peer(name, arguments));
    }
    let measurement = |cell: &Cell| Measurement {
        experiment: cell.case.experiment.clone(),
        workload: cell.case.workload.to_owned(),
        engine: cell.engine.clone(),
        outcome: match peer_name(cell) {
            _ if !wanted(cell) => Outcome::Skipped,
            Some(name) if peers[&name].is_none() => Outcome::NotBuilt,
            _ => Outcome::Measured,
        },
        runs: Vec::new(),
    };
    let mut cells: Vec<Measurement> = planned.iter().map(measurement).collect();
    let mut spent = vec![0.0; cells.len()];
    let start = Instant::now();
    for round in 0..repeats {
        for (place, (cell, spent)) in planned.iter().zip(&mut spent).enumerate() {
            let (earlier, rest) = cells.split_at_mut(place);
            let (measurement, leader) = (&mut rest[0], leader(cell, earlier));
            if round == 0 && leader.is_some_and(|leader| leader.outcome != Outcome::Measured) {
                measurement.outcome = Outcome::Skipped;
            }
            let patient = round == 0 || *spent + *spent / round as f64 <= arguments.patience;
            if measurement.outcome != Outcome::Measured || !patient || cell.case.most_runs.is_some_and(|it| round >= it)
            {
                continue;
            }
            let peer = peer_name(cell).and_then(|name| peers[&name].clone());
            let began = Instant::now();
            match run(cell, peer, leader, arguments, plan.scratch.path())? {
                Ok(run) => measurement.record(run, &cell.case.expected),
                Err(outcome) => measurement.outcome = outcome,
            }
            *spent += began.elapsed().as_secs_f64();
            let Measurement { experiment, workload, engine, outcome, .. } = measurement;
            let (clock, took) = (start.elapsed().as_secs_f64(), began.elapsed().as_secs_f64());
            eprintln!("[{clock:4.0} s] {experiment}, {workload}, {engine}: {outcome:?} in {took:.2} s");
        }
    }
    Ok(Results::new(plan.sources.clone(), cells, start.elapsed().as_secs_f64()))
}

fn leader<'a>(cell: &Cell, earlier: &'a [Measurement]) -> Option<&'a Measurement> {
    let [experiment, engine] = cell.case.leader.as_ref()?;
    earlier.iter().find(|it| it.key() == [experiment, cell.case.workload, engine])
}

fn peer_name(cell: &Cell) -> Option<String> {
    match cell.contender {
        Contender::Ascent => Some("ascent".to_owned()),
        Contender::Differential(_) => Some("differential".to_owned()),
        Contender::FlowLog(_) => Some(format!("flowlog_{}", workload::parts(cell.case.workload).0)),
        _ => None,
    }
}

/// The executable of a peer, built now if that is allowed.
fn peer(name: &str, arguments: &Arguments) -> Option<PathBuf> {
    let folder = checkout().join("benches/peers");
    let target = std::env::var_os("TIDELOG_PEERS_TARGET").map_or_else(|| folder.join("target"), PathBuf::from);
    if !arguments.quick && !arguments.prebuilt_peers {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--release", "--bin", name, "--manifest-path"]).arg(folder.join("Cargo.toml"));
        if let Some(shared) = std::env::var_os("TIDELOG_SHARED") {
            cargo.env("TIDELOG_SHARED", std::path::absolute(shared).ok()?);
        }
        cargo.arg("--target-dir").arg(&target).status().ok().filter(|status| status.success())?;
    }
    Some(target.join("release").join(name).with_extension(std::env::consts::EXE_EXTENSION)).filter(|path| path.exists())
}

/// One run of a cell, or why it gave no figures.
fn run(
    cell: &Cell,
    peer: Option<PathBuf>,
    leader: Option<&Measurement>,
    arguments: &Arguments,
    scratch: &Path,
) -> Fallible<Result<Run, Outcome>> {
    let folder = tempfile::tempdir_in(scratch)?;
    let usual = if workload::is_large(cell.case.workload) { 45.0 } else { 10.0 };
    let seconds = arguments.timeout.or(cell.case.timeout).unwrap_or(usual);
    let mut limits = Limits { seconds, megabytes: arguments.memory };
    let own = |job: Job| -> Fallible<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--bench", "--child", &serde_json::to_string(&job)?]);
        Ok(command)
    };
    let peer = |workers: usize| -> Fallible<Command> {
        let mut command = Command::new(peer.ok_or("the peer was not built")?);
        command.arg(workload::parts(cell.case.workload).0).arg(workers.to_string()).arg(&cell.case.script);
        Ok(command)
    };
    let mut command = match cell.contender {
        Contender::Tidelog(mode, workers) => own(Job::Script { mode, workers, script: cell.case.script.clone() })?,
        Contender::ByHand => own(Job::ByHand { script: cell.case.script.clone() })?,
        Contender::Ascent => peer(1)?,
        Contender::FlowLog(workers) | Contender::Differential(workers) => peer(workers)?,
        Contender::Soak(batches) => {
            // It stops by itself, so that it can report how far it came.
            let seconds = arguments.timeout.unwrap_or(150.0);
            limits.seconds = seconds + 30.0;
            own(Job::Soak { batches, seconds })?
        }
        Contender::Process(ref process) => return process.run(folder.path(), limits, leader),
    };
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| folder.path().join(name));
    command.stdout(File::create(&stdout)?).stderr(File::create(&stderr)?);
    Ok(match watch(vec![Running::start(&mut command)?], Instant::now(), limits, |_| None)? {
        Ok(Ended { failure: Some(status), .. }) => {
            eprint!("{}", fs::read_to_string(&stderr)?);
            Err(Outcome::Failed(status.to_string()))
        }
        Ok(_) => Ok(serde_json::from_str(fs::read_to_string(&stdout)?.lines().last().unwrap_or_default())?),
        Err(outcome) => Err(outcome),
    })
}
