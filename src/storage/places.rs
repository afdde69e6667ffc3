//! Where the rules and declarations of a stored program were written, so that proofs and errors cite the same files,
//! lines and text after a restart.
//!
//! The record names the checksum of its program. A release that does not know it may change the program and leave the
//! record, which is then ignored.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Batch;
use crate::check::Program;
use crate::model::error::{Place, Source};
use crate::syntax::tree::Statement;

#[derive(Serialize, Deserialize)]
struct Places {
    checksum: u32,
    /// The place of each clause, in the order of the program's text.
    clauses: Vec<Written>,
    relations: BTreeMap<String, Written>,
}

/// A file, a line, and the text there.
#[derive(Serialize, Deserialize)]
struct Written(String, usize, String);

impl Written {
    fn into_place(self) -> Place {
        let Written(name, first_line, text) = self;
        Place { span: 0..text.len(), source: Arc::new(Source { name, text, first_line }) }
    }
}

fn checksum(text: &str) -> u32 {
    let mut checksum = flate2::Crc::new();
    checksum.update(text.as_bytes());
    checksum.sum()
}

/// The record for `program`, which is stored as `text`.
pub fn record(program: &Program, text: &str) -> String {
    // Counting lines from the start of the file for each place would take quadratic time.
    let mut last: Option<(Place, usize)> = None;
    let mut written = |place: &Place| {
        let line = match &last {
            Some((last, line)) if Arc::ptr_eq(&last.source, &place.source) && last.span.start <= place.span.start => {
                line + place.source.text[last.span.start..place.span.start].matches('\n').count()
            }
            _ => place.line(),
        };
        last = Some((place.clone(), line));
        Written(place.source.name.clone(), line, place.text().to_owned())
    };
    let clauses = program.places_of_clauses().map(&mut written).collect();
    let mut relations = Vec::from_iter(program.places_of_relations());
    relations.sort_by_key(|(_, place)| place.span.start);
    let relations = relations.into_iter().map(|(name, place)| (name.to_string(), written(place))).collect();
    serde_json::to_string(&Places { checksum: checksum(text), clauses, relations }).expect("plain data")
}

/// Gives the statements of `batch`, which was parsed from `text`, the places of `record`.
pub fn restore(batch: &mut Batch, text: &str, record: &str) {
    let count = batch.changes.iter().filter(|change| matches!(change.statement, Statement::Clause(_))).count();
    let places = serde_json::from_str::<Places>(record).ok();
    let Some(Places { clauses, mut relations, .. }) =
        places.filter(|places| places.checksum == checksum(text) && places.clauses.len() == count)
    else {
        return;
    };
    let mut clauses = clauses.into_iter();
    for change in &mut batch.changes {
        let (place, written) = match &mut change.statement {
            Statement::Clause(clause) => (&mut clause.place, clauses.next()),
            Statement::Relation { name, .. } => (&mut name.place, relations.remove(&*name.name)),
            _ => continue,
        };
        written.into_iter().for_each(|written| *place = written.into_place());
    }
}
