//! Where lines come from: a line editor with history and completion on a terminal, and otherwise standard input as it
//! is.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::Validator;
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use super::input::{COMMANDS, command};
use crate::console::{Failure, tell};

const HISTORY_LENGTH: usize = 1000;
const DIRECTIVES: [&str; 7] = [".decl", ".type", ".output", ".prefix", ".load", ".unload", ".include"];

pub enum Line {
    Text(String),
    /// Ctrl-C.
    Cancelled,
    End,
}

pub enum Lines {
    Terminal { editor: Box<Editor<Names, FileHistory>>, history: Option<PathBuf> },
    Pipe,
}

impl Lines {
    pub fn open(history: Option<PathBuf>) -> Result<Lines, Failure> {
        if !io::stdin().is_terminal() {
            return Ok(Lines::Pipe);
        }
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_LENGTH);
        let mut editor = config.and_then(|config| Editor::with_config(config.build())).map_err(unreadable)?;
        editor.set_helper(Some(Names { relations: Vec::new(), files: FilenameCompleter::new() }));
        // The history file does not exist on the first run, so an error is ignored.
        let _ = history.as_ref().map(|path| editor.load_history(path));
        Ok(Lines::Terminal { editor: Box::new(editor), history })
    }

    pub fn is_terminal(&self) -> bool {
        matches!(self, Lines::Terminal { .. })
    }

    pub fn next(&mut self, prompt: &str, relations: impl FnOnce() -> Vec<String>) -> Result<Line, Failure> {
        let Lines::Terminal { editor, .. } = self else {
            let line =
                io::stdin().lines().next().transpose().map_err(|error| Failure::io("read standard input", &error))?;
            return Ok(line.map_or(Line::End, |line| Line::Text(line.trim_start_matches('\u{feff}').to_owned())));
        };
        editor.helper_mut().expect("set when opened").relations = relations();
        match editor.readline(prompt) {
            Ok(line) => Ok(Line::Text(line)),
            Err(ReadlineError::Interrupted) => Ok(Line::Cancelled),
            Err(ReadlineError::Eof) => Ok(Line::End),
            Err(error) => Err(unreadable(error)),
        }
    }

    /// Adds an entry to the history, and saves it at once, since the entry may run until the process is killed.
    pub fn remember(&mut self, entry: &str) {
        let Lines::Terminal { editor, history } = self else { return };
        let _ = editor.add_history_entry(entry.trim());
        if let Some(path) = history
            && let Err(error) = editor.append_history(path)
        {
            tell([format!("warning: cannot keep the history in {}: {error}", path.display())]);
            *history = None;
        }
    }
}

fn unreadable(error: ReadlineError) -> Failure {
    Failure::Fault(format!("error: cannot read the terminal: {error}"))
}

/// Completes commands, directives, relations and files.
pub struct Names {
    relations: Vec<String>,
    files: FilenameCompleter,
}

impl Completer for Names {
    type Candidate = Pair;

    fn complete(&self, line: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = &line[..cursor];
        let start = before.trim_end_matches(|c: char| c.is_alphanumeric() || "_.".contains(c)).len();
        let (head, word) = (before[..start].trim_start(), &before[start..]);
        let matching = |names: &mut dyn Iterator<Item = &str>, suffix: &str| -> Vec<Pair> {
            let names = names.filter(|name| name.starts_with(word));
            names.map(|name| Pair { display: name.to_owned(), replacement: format!("{name}{suffix}") }).collect()
        };
        let relations = &mut self.relations.iter().map(String::as_str);
        let candidates = match command(head) {
            _ if head == ":" => matching(&mut COMMANDS.iter().map(|(name, ..)| *name), " "),
            Some(("load", "")) if !word.is_empty() && self.files.complete_path(line, cursor)?.1.is_empty() => {
                matching(relations, " ")
            }
            Some(("load" | "save", _)) => return self.files.complete_path(line, cursor),
            _ if head.matches('"').count() % 2 == 1 => return self.files.complete_path(line, cursor),
            _ if word.starts_with('.') => matching(&mut DIRECTIVES.into_iter(), " "),
            None if head.trim_start_matches(['+', '-']).starts_with('.') => matching(relations, ""),
            _ => matching(relations, "("),
        };
        Ok((start, candidates))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}

impl Validator for Names {}

impl Helper for Names {}
