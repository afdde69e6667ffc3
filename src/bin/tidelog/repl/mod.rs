//! An engine at a prompt. Each entry is a query, a command, or one batch.

mod control_c;
mod editor;
mod input;
mod session;

use std::path::PathBuf;

use tidelog::{Engine, Options, ProgramOptions};

use self::control_c::ControlC;
use self::editor::{Line, Lines};
use self::input::{Entry, classify};
use self::session::Session;
use crate::console::{Failure, tell};

/// Reads entries until the input ends. If the input is not a terminal, it fails at the end if any entry failed.
pub fn converse(
    engine: Engine,
    options: Options,
    reading: ProgramOptions,
    history: Option<PathBuf>,
) -> Result<(), Failure> {
    let control_c = ControlC::catch()?;
    let mut lines = Lines::open(history)?;
    let mut session = Session::new(engine, options, reading, lines.is_terminal());
    if lines.is_terminal() {
        tell([concat!("tidelog ", env!("CARGO_PKG_VERSION"), ". Type :help for help, and Ctrl-D to leave.")]);
    }
    let (mut text, mut any_failed) = (String::new(), false);
    loop {
        let prompt = if text.is_empty() { session.prompt() } else { "     ... " };
        let has_ended = match lines.next(prompt, || session.relations())? {
            Line::Text(line) => {
                text += &(line + "\n");
                false
            }
            Line::Cancelled => {
                text.clear();
                continue;
            }
            Line::End => true,
        };
        let entry = match classify(&text, session.syntax()) {
            Entry::Unfinished if !has_ended => continue,
            Entry::Unfinished => Entry::Changes { is_signed: text.trim_start().starts_with(['+', '-']) },
            Entry::Command("quit" | "exit", _) => break,
            entry => entry,
        };
        if entry != Entry::Blank {
            lines.remember(&text);
        }
        match control_c.during(|interrupt| session.enter(entry, &text, interrupt)) {
            Err(Failure::Fault(message) | Failure::Usage(message)) if session.is_alive() => {
                tell([message]);
                any_failed = true;
            }
            outcome => outcome?,
        }
        if has_ended {
            break;
        }
        text.clear();
    }
    session.finish()?;
    if any_failed && !lines.is_terminal() { Err(Failure::Reported) } else { Ok(()) }
}
