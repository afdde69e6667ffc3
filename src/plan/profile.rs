//! The cost of the current plan, by the rules and relations that the user wrote.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use tidelog_dataflows::Profile;

use super::Planner;
use crate::evaluator::Executable;
use crate::ir::{Rule, readable};

fn title(rule: &Rule) -> String {
    match &rule.origin {
        Some(place) => {
            let text: Vec<&str> = place.text().split_whitespace().collect();
            format!("{}:{}  {}", place.source.name, place.line(), text.join(" "))
        }
        None => format!("(queries on {})", rule.head.written_name()),
    }
}

impl Planner {
    /// What several rules share counts for the first of them.
    pub fn profile(&self, executable: &Executable, profile: &Profile) -> String {
        let mut indexed = vec![0; self.stores.end()];
        for (&id, rows) in &profile.index_rows {
            indexed[self.records.indexes.get(id).0.source as usize] += rows;
        }
        let facts = |id| profile.facts.get(&id).copied().unwrap_or(0);
        let (mut rules, mut relations) = (BTreeMap::<String, [u64; 2]>::new(), BTreeMap::<String, [u64; 2]>::new());
        for (&maker, count) in &profile.derivations {
            if let Some(rule) = self.rule_of(maker) {
                rules.entry(title(rule)).or_default()[0] += count;
            }
        }
        let mut counted = FxHashSet::default();
        for rule in &executable.rules {
            let own =
                self.rules[rule].stores.iter().filter(|&&id| self.name(id).is_none() && !self.pinned.contains(&id));
            let rows: u64 = own.filter(|&&id| counted.insert(id)).map(|&id| facts(id) + indexed[id as usize]).sum();
            rules.entry(title(rule)).or_default()[1] += rows;
        }
        for (id, name) in self.stores.iter().filter_map(|(id, _)| Some((id, self.name(id)?))) {
            relations.insert(readable(name), [facts(id), indexed[id as usize]]);
        }
        let mut text = String::new();
        for (headings, rows) in
            [(["derivations", "stored rows", "rule"], rules), (["facts", "indexed rows", "relation"], relations)]
        {
            let mut rows: Vec<_> = rows.into_iter().collect();
            rows.sort_by_key(|(_, counts)| std::cmp::Reverse(*counts));
            text += &format!("{:>13} {:>13}  {}\n", headings[0], headings[1], headings[2]);
            rows.iter().for_each(|(name, [first, second])| text += &format!("{first:>13} {second:>13}  {name}\n"));
        }
        text
    }
}
