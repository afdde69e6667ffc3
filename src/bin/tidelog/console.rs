//! Standard output for results, standard error for all else, and how a command ends.

use std::fmt::Display;
use std::io::{self, Write};

use tidelog::{Error, ErrorKind};

/// The stack size of the threads that handle values. Records can nest thousands deep, and are printed and compared by
/// recursion. Only the pages that are used cost memory.
pub const STACK: usize = 256 << 20;

/// Why a command stopped early.
pub enum Failure {
    /// A fault in the program or data, or with a file. Status 1.
    Fault(String),
    /// A mistake in the command line. Status 2.
    Usage(String),
    /// A fault that has been reported already. Status 1.
    Reported,
    /// The reader of standard output has closed it, as `head` does. That is no fault. Status 0.
    Closed,
}

impl Failure {
    /// The failure "cannot `attempt`", where `attempt` is a phrase such as "start a thread".
    pub fn io(attempt: impl Display, error: &io::Error) -> Failure {
        Failure::Fault(format!("error: cannot {attempt}: {error}"))
    }

    /// Turns an error whose cause lies in the arguments into a usage failure.
    pub fn usage(error: Error) -> Failure {
        Failure::Usage(error.to_string())
    }

    /// Prints the message, and returns the exit status.
    pub fn report(self) -> u8 {
        if let Failure::Fault(message) | Failure::Usage(message) = &self {
            tell([message]);
        }
        match self {
            Failure::Closed => 0,
            Failure::Fault(_) | Failure::Reported => 1,
            Failure::Usage(_) => 2,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        if error.kind() == ErrorKind::Usage { Failure::usage(error) } else { Failure::Fault(error.to_string()) }
    }
}

/// Prints to standard error. If that fails there is nowhere to say so.
pub fn tell(messages: impl IntoIterator<Item = impl Display>) {
    for message in messages {
        let _ = io::stderr().write_all(format!("{}\n", message.to_string().trim_end()).as_bytes());
    }
}

/// Lets `write` print results, and flushes them.
pub fn print<T>(write: impl FnOnce(&mut dyn Write) -> Result<T, Failure>) -> Result<T, Failure> {
    let mut out = io::BufWriter::with_capacity(16 << 10, Results { closed: false });
    let outcome = write(&mut out).and_then(|value| out.flush().map(|()| value).map_err(Failure::from));
    if out.get_ref().closed { Err(Failure::Closed) } else { outcome }
}

/// Lets `?` be used within [`print`], where a bare I/O error is a failure to write standard output.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        Failure::io("write the output", &error)
    }
}

struct Results {
    closed: bool,
}

impl Results {
    fn watch<T>(&mut self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| self.closed |= error.kind() == io::ErrorKind::BrokenPipe)
    }
}

impl Write for Results {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.watch(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.watch(io::stdout().flush())
    }
}
