//! Measures cells in child processes. It goes round all cells before it repeats one, so that a slow minute of the
//! machine falls on every engine alike.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use crate::child::Job;
use crate::plan::{Cell, Contender, Plan};
use crate::results::{Measurement, Outcome, Results};
use crate::script::{self, Run};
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
        for ((cell, measurement), spent) in planned.iter().zip(&mut cells).zip(&mut spent) {
            let patient = round == 0 || *spent + *spent / round as f64 <= arguments.patience;
            if measurement.outcome != Outcome::Measured || !patient {
                continue;
            }
            let peer = peer_name(cell).and_then(|name| peers[&name].clone());
            let began = Instant::now();
            match run(cell, peer, arguments, plan.scratch.path())? {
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
fn run(cell: &Cell, peer: Option<PathBuf>, arguments: &Arguments, scratch: &Path) -> Fallible<Result<Run, Outcome>> {
    let folder = tempfile::tempdir_in(scratch)?;
    let [stdout, stderr, outputs] = ["stdout", "stderr", "outputs"].map(|name| folder.path().join(name));
    let mut timeout = arguments.timeout.unwrap_or(if workload::is_large(cell.case.workload) { 45.0 } else { 10.0 });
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
        Contender::Ascent => peer(1)?,
        Contender::FlowLog(workers) | Contender::Differential(workers) => peer(workers)?,
        Contender::Soak(batches) => {
            // It stops by itself, so that it can report how far it came.
            let seconds = arguments.timeout.unwrap_or(150.0);
            timeout = seconds + 30.0;
            own(Job::Soak { batches, seconds })?
        }
        Contender::Process(ref options) => {
            fs::create_dir(&outputs)?;
            let mut command = Command::new(env!("CARGO_BIN_EXE_tidelog"));
            command.arg("run").args(options).arg("-D").arg(&outputs);
            command
        }
    };
    let whole_process = matches!(cell.contender, Contender::Process(_));
    let interval = Duration::from_millis(if whole_process { 1 } else { 10 });
    command.stdout(File::create(&stdout)?).stderr(File::create(&stderr)?);

    let start = Instant::now();
    let mut child = command.spawn()?;
    let mut peak_mb = 0.0;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        peak_mb = script::memory_mb(&child.id().to_string(), "VmHWM:").unwrap_or(peak_mb);
        let late = start.elapsed().as_secs_f64() > timeout;
        if late || peak_mb > arguments.memory {
            child.kill()?;
            child.wait()?;
            return Ok(Err(if late { Outcome::OverSeconds(timeout) } else { Outcome::OverMb(arguments.memory) }));
        }
        std::thread::sleep(interval);
    };
    let seconds = start.elapsed().as_secs_f64();

    if !status.success() {
        eprint!("{}", fs::read_to_string(&stderr)?);
        return Ok(Err(Outcome::Failed(status.to_string())));
    }
    Ok(Ok(match whole_process {
        true => Run { seconds: vec![seconds], facts: vec![count_lines(&outputs)?], peak_mb, ..Run::default() },
        false => serde_json::from_str(fs::read_to_string(&stdout)?.lines().last().unwrap_or_default())?,
    }))
}

fn count_lines(folder: &Path) -> Fallible<u64> {
    fs::read_dir(folder)?.map(|entry| Ok(memchr::memchr_iter(b'\n', &fs::read(entry?.path())?).count() as u64)).sum()
}
