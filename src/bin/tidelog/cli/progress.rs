//! A line on the terminal that shows that long work is moving.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use tidelog::Progress;

const FIRST: Duration = Duration::from_secs(1);
const LATER: Duration = Duration::from_millis(200);

/// Does `work`. If that takes over a second and standard error is a terminal, shows `progress` there until it is done.
pub fn showing<T>(progress: Progress, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (working, done) = mpsc::channel::<()>();
    let start = Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            // Spaces wipe the line on any terminal, with no escape codes.
            let mut width = 0;
            while done.recv_timeout(if width == 0 { FIRST } else { LATER }) == Err(RecvTimeoutError::Timeout) {
                let line = match (start.elapsed().as_secs(), progress.facts()) {
                    (seconds, 0) => format!("{seconds} s"),
                    (seconds, facts) => format!("{seconds} s, {facts} facts derived"),
                };
                width = width.max(line.len());
                let _ = write!(io::stderr(), "\r{line:width$}");
            }
            if width > 0 {
                let _ = write!(io::stderr(), "\r{:width$}\r", "");
            }
        });
        let _working = working;
        work()
    })
}
