//! A rule in which a functor fails draws only one warning for as long as the rule stays in force. So does
//! each rule that may be the cause of a [`Doubt`].

use std::sync::Arc;

use rustc_hash::FxHashSet;

use tidelog_dataflows::values::Doubt;

use crate::model::ir::Rule;
use crate::model::names::is_word_part;
use crate::syntax::rule_sets::is_built_in;
use crate::{Error, ErrorKind};

/// The most rules that the warning for a doubt points to.
const MAX_SUSPECTS: usize = 3;

#[derive(Default)]
pub struct Warned {
    /// The text of the rules in which a functor has failed.
    failed: FxHashSet<String>,
    /// The text of the rules that were suspected, each with the operation in doubt.
    suspected: FxHashSet<(String, &'static str)>,
}

impl Warned {
    pub fn forget_all_but(&mut self, rules: &[Arc<Rule>]) {
        if !self.failed.is_empty() || !self.suspected.is_empty() {
            let texts: FxHashSet<&str> = rules.iter().map(|rule| text_of(rule)).collect();
            self.failed.retain(|text| texts.contains(text.as_str()));
            self.suspected.retain(|(text, _)| texts.contains(text.as_str()));
        }
    }

    pub fn first_warnings(&mut self, mut undefined: Vec<(Arc<Rule>, String)>) -> Vec<Error> {
        undefined
            .sort_by_cached_key(|(rule, reason)| (rule.origin.as_ref().map(|place| place.span.start), reason.clone()));
        undefined.retain(|(rule, _)| self.failed.insert(text_of(rule).to_owned()));
        let warn = |(rule, reason): (Arc<Rule>, String)| {
            let warning =
                Error::new(ErrorKind::Warning, format!("{reason} in a rule for `{}`", rule.head.written_name()));
            let warning = warning.note("such a derivation yields no fact; this is said once for each rule");
            rule.origin.iter().fold(warning, |warning, place| warning.at(place, "this rule"))
        };
        undefined.into_iter().map(warn).collect()
    }

    /// A doubt does not say where it arose, so its warning points to the rules that have the operation in their text.
    pub fn of_doubt(&mut self, doubt: Doubt, rules: &[Arc<Rule>]) -> Option<Error> {
        let (operation, message, advice) = match doubt {
            Doubt::Spelling { operation, term } => (
                operation,
                format!("`{operation}` was given the RDF term {term}, and used its whole spelling"),
                "`str(x)` gives the text of a literal or an IRI",
            ),
            Doubt::Incomparable { operation, values: [a, b] } => (
                operation,
                format!("`{operation}` put {a} and {b} in an arbitrary order, since they cannot be compared"),
                "keep values of one kind, with a test such as `is_numeric(x) = 1`, or compare their texts with `str(x)`",
            ),
        };
        let mut suspects = Vec::from_iter(rules.iter().filter_map(|rule| rule.origin.as_ref()));
        suspects.retain(|place| !is_built_in(place) && mentions(place.text(), operation));
        suspects.retain(|place| self.suspected.insert((place.text().to_owned(), operation)));
        let label = if suspects.len() == 1 { "this rule" } else { "perhaps in this rule" };
        let warning = (!suspects.is_empty()).then(|| Error::new(ErrorKind::Warning, message).note(advice))?;
        Some(suspects.into_iter().take(MAX_SUSPECTS).fold(warning, |warning, place| warning.at(place, label)))
    }
}

fn mentions(text: &str, operation: &str) -> bool {
    match operation {
        "+" => text.contains('+'),
        "<" => text.contains(['<', '>']),
        _ => text.split(|next| !is_word_part(next)).any(|word| word == operation),
    }
}

fn text_of(rule: &Rule) -> &str {
    rule.origin.as_ref().map_or(&rule.head.relation, |place| place.text())
}
