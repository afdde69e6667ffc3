//! A cell that is a whole command, as a user would run it: `tidelog run`, Soufflé or DuckDB.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Mutex;
use std::time::Instant;

use serde::Deserialize;

use crate::Fallible;
use crate::outputs::{self, Digest};
use crate::results::{Measurement, Outcome};
use crate::script::Run;
use crate::watch::{Ended, Limits, Running, watch};

/// Where a command must write its outputs, within the empty folder in which it runs.
pub const OUTPUTS: &str = "outputs";
/// However quick its leader, a query may take this long, so that no hiccup of the machine stops it.
const LEAST_QUERY_SECONDS: f64 = 0.1;

#[derive(Clone, Default)]
pub struct Process {
    pub binary: PathBuf,
    pub arguments: Vec<String>,
    pub environment: Vec<(&'static str, PathBuf)>,
    pub answer: Answer,
    pub feed: Feed,
    /// Whether it runs as two processes on loopback.
    pub is_cluster: bool,
    /// Whether an exit status of 1 or 2 is a result, as for a release that lacks a feature.
    pub may_refuse: bool,
}

/// What makes a run's `facts`.
#[derive(Clone, Default)]
pub enum Answer {
    /// The number of rows in all outputs.
    #[default]
    Rows,
    /// The sum of these sizes, which the named files must have.
    Sizes(Vec<(String, u64)>),
    /// A [`Digest`] of all outputs.
    Digest,
    /// The last word printed.
    Printed,
    /// The command times itself, and prints a [`Run`].
    Reported,
}

/// The batches for `tidelog run --updates -`. With any, a run has the time of each epoch in place of the process's.
#[derive(Clone, Default)]
pub enum Feed {
    #[default]
    Nothing,
    /// It must change some visible fact, or it would show nothing.
    Batch(String),
    /// Pairs of a change and its undoing. No more are begun after this many seconds.
    RoundTrips(Vec<[String; 2]>, f64),
    /// A batch that is stopped once it has taken `patience` times as long as that of its case's leader. One that
    /// `must_win` is also stopped once it has lost to the leader in both time and memory.
    Race { batch: String, patience: f64, must_win: bool },
}

/// A line of `--stats`.
#[derive(Deserialize)]
struct Epoch {
    seconds: f64,
    inserted: u64,
    retracted: u64,
    visible: u64,
    stored: u64,
}

/// The executable or folder that a variable names, as a path that holds in any folder.
pub fn named_by(variable: &str) -> Fallible<Option<PathBuf>> {
    let Some(path) = std::env::var_os(variable).filter(|path| !path.is_empty()) else { return Ok(None) };
    let path = std::path::absolute(path)?;
    match path.exists() {
        true => Ok(Some(path)),
        false => Err(format!("{variable} names {}, which does not exist", path.display()).into()),
    }
}

impl Process {
    pub fn with<const N: usize>(&self, arguments: [&str; N]) -> Process {
        let mut process = self.clone();
        process.arguments.extend(arguments.map(str::to_owned));
        process
    }

    pub fn command(&self, folder: &Path) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(&self.arguments).envs(self.environment.iter().cloned()).current_dir(folder);
        command
    }

    /// One run in an empty folder, or why it gave no figures.
    pub fn run(&self, folder: &Path, limits: Limits, leader: Option<&Measurement>) -> Fallible<Result<Run, Outcome>> {
        fs::create_dir(folder.join(OUTPUTS))?;
        let mut commands = self.commands(folder)?;
        let start = Instant::now();
        let mut children = commands.iter_mut().map(Running::start).collect::<Fallible<Vec<_>>>()?;
        let pipes = children[0].0.stdin.take().zip(children[0].0.stdout.take());
        let sent = Mutex::new(None);
        let (ended, epochs) = std::thread::scope(|scope| {
            let feeder = pipes.map(|(input, stats)| scope.spawn(|| self.feed.send(input, stats, &sent)));
            let ended = watch(children, start, limits, |megabytes| {
                let sent: Instant = (*sent.lock().ok()?)?;
                self.feed.overrun(sent.elapsed().as_secs_f64(), megabytes, leader?)
            });
            (ended, feeder.map(|feeder| feeder.join().expect("the feeder does not panic")))
        });
        let ended = match ended? {
            Ok(Ended { failure: Some(status), .. }) if self.may_refuse && matches!(status.code(), Some(1 | 2)) => {
                return Ok(Err(Outcome::Refused));
            }
            Ok(Ended { failure: Some(status), .. }) => {
                return explain(folder, Outcome::Failed(status.to_string())).map(Err);
            }
            Ok(ended) => ended,
            Err(outcome) => return explain(folder, outcome).map(Err),
        };
        let mut run = Run { seconds: vec![ended.seconds], ..Run::default() };
        if let Some(epochs) = epochs.transpose()? {
            if let Some(fault) = self.feed.fault(&epochs) {
                return Ok(Err(Outcome::Wrong(fault.to_owned())));
            }
            run.seconds = epochs.iter().map(|epoch| epoch.seconds).collect();
            run.stored.extend(epochs.last().map(|epoch| epoch.stored));
        }
        let (outputs, printed) = (folder.join(OUTPUTS), fs::read_to_string(folder.join("stdout"))?);
        match &self.answer {
            Answer::Rows => run.facts.push(outputs::count_rows(&outputs)?),
            Answer::Sizes(sizes) => match outputs::wrong_size(&outputs, sizes) {
                Some(difference) => return Ok(Err(Outcome::Wrong(difference))),
                None => run.facts.push(sizes.iter().map(|(_, rows)| rows).sum()),
            },
            Answer::Digest => run.facts.extend(Digest::of_folder(&outputs)?.numbers()),
            Answer::Printed => run.facts.push(printed.split_whitespace().last().unwrap_or_default().parse()?),
            Answer::Reported => run = serde_json::from_str(&printed)?,
        }
        Ok(Ok(Run { peak_mb: ended.peaks_mb[0], second_peak_mb: ended.peaks_mb.get(1).copied(), ..run }))
    }

    fn commands(&self, folder: &Path) -> Fallible<Vec<Command>> {
        let (stdout, stderr) = (File::create(folder.join("stdout"))?, File::create(folder.join("stderr"))?);
        let mut commands = Vec::new();
        for index in 0..1 + usize::from(self.is_cluster) {
            let mut command = self.command(folder);
            command.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
            if self.is_cluster {
                command.args(["-n", "2", "-p", &index.to_string(), "--hostfile", "hosts"]);
            }
            commands.push(command);
        }
        if self.is_cluster {
            let [first, second] = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
            fs::write(folder.join("hosts"), format!("{}\n{}\n", first.local_addr()?, second.local_addr()?))?;
        }
        if !matches!(self.feed, Feed::Nothing) {
            commands[0]
                .args(["--quiet", "--updates", "-", "--stats", "-"])
                .stdin(Stdio::piped())
                .stdout(Stdio::piped());
        }
        Ok(commands)
    }
}

/// A failure with the first error that the process printed, if it did. A rejected batch has no epoch, so its run waits
/// until the limit, and only this tells it from a slow one.
fn explain(folder: &Path, outcome: Outcome) -> Fallible<Outcome> {
    let log = fs::read(folder.join("stderr"))?;
    let log = String::from_utf8_lossy(&log);
    let error = log.lines().find(|line| line.to_lowercase().starts_with("error"));
    if error.is_none() && outcome.is_fault() {
        eprint!("{log}");
    }
    Ok(error.map_or(outcome, |error| Outcome::Failed(error.to_owned())))
}

impl Feed {
    /// Sends each batch when the one before is answered, and keeps in `sent` since when it has waited.
    fn send(&self, mut input: ChildStdin, stats: ChildStdout, sent: &Mutex<Option<Instant>>) -> io::Result<Vec<Epoch>> {
        let mut lines = BufReader::new(stats).lines();
        let mut epoch =
            || -> io::Result<Epoch> { Ok(serde_json::from_str(&lines.next().ok_or(io::ErrorKind::UnexpectedEof)??)?) };
        let mut epochs = vec![epoch()?];
        let mut commit = |batch: &str| -> io::Result<()> {
            let note = |time| *sent.lock().expect("no holder panics") = time;
            note(Some(Instant::now()));
            input.write_all(format!("{batch}\ncommit.\n").as_bytes())?;
            epochs.push(epoch()?);
            note(None);
            Ok(())
        };
        match self {
            Feed::Nothing => {}
            Feed::Batch(batch) | Feed::Race { batch, .. } => commit(batch)?,
            Feed::RoundTrips(pairs, seconds) => {
                let start = Instant::now();
                let in_time = pairs.iter().take_while(|_| start.elapsed().as_secs_f64() < *seconds);
                in_time.flatten().try_for_each(|batch| commit(batch))?;
            }
        }
        drop(input);
        lines.try_for_each(|line| line.map(drop))?;
        Ok(epochs)
    }

    fn fault(&self, epochs: &[Epoch]) -> Option<&'static str> {
        match self {
            Feed::Batch(_) if epochs[1].inserted + epochs[1].retracted == 0 => Some("the batch changed nothing"),
            Feed::RoundTrips(..) if epochs.iter().step_by(2).any(|epoch| epoch.visible != epochs[0].visible) => {
                Some("undoing a change did not restore the number of facts")
            }
            _ => None,
        }
    }

    fn overrun(&self, seconds: f64, megabytes: f64, leader: &Measurement) -> Option<Outcome> {
        let Feed::Race { patience, must_win, .. } = *self else { return None };
        let has_lost = must_win && seconds > leader.seconds(1) && megabytes > leader.peak_mb();
        let stop = seconds > LEAST_QUERY_SECONDS && (has_lost || seconds > patience * leader.seconds(1));
        stop.then(|| Outcome::OverSeconds((seconds * 10.0).floor() / 10.0))
    }
}
