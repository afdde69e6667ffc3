//! Plain facts, kept as rows from the start so that a large batch builds no syntax tree.

use std::ops::Range;
use std::sync::Arc;

use crate::model::error::{Place, Source};
use crate::model::facts::Facts;
use crate::model::ir::{Name, Value};

/// A run of facts of one relation and arity, with their places in the text where those are known.
#[derive(Clone, Debug)]
pub struct FactRun {
    pub relation: Name,
    pub facts: Facts,
    /// Whether the facts come from a data folder. They were accepted before, and are not fitted to their columns again.
    pub is_checked: bool,
    /// The span of each fact, up to the first fact that has none. The later facts have no place.
    spans: Vec<Range<u32>>,
    /// Each source with the first row that comes from it.
    sources: Vec<(usize, Arc<Source>)>,
}

impl FactRun {
    pub fn new(relation: Name, facts: Facts) -> FactRun {
        FactRun { relation, facts, is_checked: false, spans: Vec::new(), sources: Vec::new() }
    }

    pub fn push(&mut self, fact: &[Value], place: Option<(&Arc<Source>, Range<usize>)>) {
        if let Some((source, span)) = place
            && self.spans.len() == self.facts.len()
            && let (Ok(start), Ok(end)) = (span.start.try_into(), span.end.try_into())
        {
            if !self.sources.last().is_some_and(|(_, last)| Arc::ptr_eq(last, source)) {
                self.sources.push((self.spans.len(), source.clone()));
            }
            self.spans.push(start..end);
        }
        self.facts.push(fact);
    }

    pub fn place(&self, row: usize) -> Option<Place> {
        let span = self.spans.get(row)?;
        let (_, source) = self.sources.iter().rfind(|(first, _)| *first <= row)?;
        Some(Place { source: source.clone(), span: span.start as usize..span.end as usize })
    }
}
