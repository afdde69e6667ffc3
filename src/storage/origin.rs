//! What a data folder remembers of its first batch, so that a restart can tell the same program from another.

use std::collections::BTreeSet;

use super::encoding;
use crate::check::Program;
use crate::{Batch, Error, Options};

/// What identifies a program, regardless of its layout, its comments, the order of its statements, and its data files.
#[derive(Clone)]
pub struct Origin {
    pub program: String,
    /// The number and checksum of the facts that are written in the program's text. It is empty if there are none.
    pub facts: String,
}

impl Origin {
    pub fn of(batch: Batch, options: &Options) -> Result<Origin, Error> {
        let checked = Program::default().apply_without_files(batch, options, false)?;
        let mut keys = BTreeSet::new();
        for edit in &checked.edits {
            for fact in edit.facts.iter() {
                let mut key = format!("{}/", edit.relation).into_bytes();
                encoding::encode(&fact, &mut key);
                let _ = if edit.insert { keys.insert(key) } else { keys.remove(&key) };
            }
        }
        let mut checksum = flate2::Crc::new();
        keys.iter().for_each(|key| checksum.update(key));
        let facts = if keys.is_empty() { String::new() } else { format!("{} {:08x}", keys.len(), checksum.sum()) };
        Ok(Origin { program: checked.program.unwrap_or_default().to_text(), facts })
    }

    /// Returns the reason why a folder cannot be resumed with the program `self`, or `None` if it can. The folder began
    /// with the program `first`, and now has the program `current`.
    pub fn objection(&self, first: &Origin, current: &Program, options: &Options) -> Result<Option<String>, Error> {
        // An earlier release may have printed the same program in another way.
        let first_text = Origin::of(Batch::parse("the first program", &first.program)?, options)?.program;
        let current_text = current.to_text();
        let [given, first_lines, current] = [&self.program, &first_text, &current_text].map(|text| statements(text));
        Ok(if !given.is_empty() && given != first_lines && given != current {
            let added = given.difference(&first_lines).map(|line| format!("it adds `{line}`"));
            added.chain(first_lines.difference(&given).map(|line| format!("it lacks `{line}`"))).next()
        } else {
            (!self.facts.is_empty() && self.facts != first.facts).then(|| "the facts written in it differ".to_owned())
        })
    }
}

/// The statements of a printed program, without the pragmas that only say which relations await facts or how queries
/// are spelt.
fn statements(text: &str) -> BTreeSet<&str> {
    let is_hint = |line: &str| line.starts_with(".pragma \"dynamic\"") || line.starts_with(".pragma \"query-syntax\"");
    text.lines().map(|line| line.trim_start_matches(['+', ' '])).filter(|line| !is_hint(line)).collect()
}
