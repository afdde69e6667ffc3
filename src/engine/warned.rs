//! A rule in which a functor fails draws only one warning for as long as the rule stays in force.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::model::ir::Rule;
use crate::{Error, ErrorKind};

/// The text of the rules that have had their warning.
#[derive(Default)]
pub struct Warned(FxHashSet<String>);

impl Warned {
    pub fn forget_all_but(&mut self, rules: &[Arc<Rule>]) {
        if !self.0.is_empty() {
            let texts: FxHashSet<&str> = rules.iter().map(|rule| text_of(rule)).collect();
            self.0.retain(|text| texts.contains(text.as_str()));
        }
    }

    pub fn first_warnings(&mut self, mut undefined: Vec<(Arc<Rule>, String)>) -> Vec<Error> {
        undefined
            .sort_by_cached_key(|(rule, reason)| (rule.origin.as_ref().map(|place| place.span.start), reason.clone()));
        undefined.retain(|(rule, _)| self.0.insert(text_of(rule).to_owned()));
        let warn = |(rule, reason): (Arc<Rule>, String)| {
            let warning =
                Error::new(ErrorKind::Warning, format!("{reason} in a rule for `{}`", rule.head.written_name()));
            let warning = warning.note("such a derivation yields no fact; this is said once for each rule");
            rule.origin.iter().fold(warning, |warning, place| warning.at(place, "this rule"))
        };
        undefined.into_iter().map(warn).collect()
    }
}

fn text_of(rule: &Rule) -> &str {
    rule.origin.as_ref().map_or(&rule.head.relation, |place| place.text())
}
