//! Waits for child processes, samples their memory, and stops them at a limit.

use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use crate::results::Outcome;
use crate::{Fallible, script};

#[derive(Clone, Copy)]
pub struct Limits {
    pub seconds: f64,
    /// For all processes together.
    pub megabytes: f64,
}

/// A child that is killed when this is dropped, so that no failure leaves one running.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Fallible<Running> {
        let child = command.spawn();
        Ok(Running(child.map_err(|error| format!("cannot run {}: {error}", command.get_program().display()))?))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Ended {
    pub seconds: f64,
    /// That of each process.
    pub peaks_mb: Vec<f64>,
    pub failure: Option<ExitStatus>,
}

/// Returns when all have ended or one has failed. `stop` is told their memory, and may give a further reason to stop.
pub fn watch(
    mut children: Vec<Running>,
    start: Instant,
    limits: Limits,
    stop: impl Fn(f64) -> Option<Outcome>,
) -> Fallible<Result<Ended, Outcome>> {
    let mut peaks_mb = vec![0.0; children.len()];
    loop {
        let (mut running, mut failure) = (false, None);
        for (Running(child), peak) in children.iter_mut().zip(&mut peaks_mb) {
            match child.try_wait()? {
                Some(status) => failure = failure.or((!status.success()).then_some(status)),
                None => {
                    running = true;
                    *peak = script::memory_mb(&child.id().to_string(), "VmHWM:").unwrap_or(*peak);
                }
            }
        }
        let (seconds, megabytes) = (start.elapsed().as_secs_f64(), peaks_mb.iter().sum());
        if !running || failure.is_some() {
            return Ok(Ok(Ended { seconds, peaks_mb, failure }));
        } else if seconds > limits.seconds {
            return Ok(Err(Outcome::OverSeconds(limits.seconds)));
        } else if megabytes > limits.megabytes {
            return Ok(Err(Outcome::OverMb(limits.megabytes)));
        } else if let Some(outcome) = stop(megabytes) {
            return Ok(Err(outcome));
        }
        // Often enough to time a short run, and no more, since the children may need every core.
        std::thread::sleep(Duration::from_secs_f64((seconds / 200.0).clamp(0.001, 0.01)));
    }
}
