//! The cost of the current plan, by the rules and relations that the user wrote.

use std::collections::BTreeMap;
use std::fmt::Write;

use rustc_hash::FxHashSet;
use tidelog_dataflows::plan::Id;
use tidelog_dataflows::{Profile, RuleCost, StoreCost};

use super::Planner;
use super::draft::Store;
use crate::model::ir::{Rule, readable};
use crate::model::names::Role;

fn title(rule: &Rule) -> String {
    match &rule.origin {
        Some(place) => {
            let text: Vec<&str> = place.text().split_whitespace().collect();
            format!("{}:{}  {}", place.source.name, place.line(), text.join(" "))
        }
        None if rule.dependencies().iter().any(|(atom, _)| atom.relation.role() == Some(Role::Given)) => {
            format!("(base facts of {})", rule.head.written_name())
        }
        None => format!("(queries on {})", rule.head.written_name()),
    }
}

fn milliseconds(nanoseconds: u64) -> String {
    format!("{:.1}", nanoseconds as f64 / 1e6)
}

fn line(text: &mut String, cells: &[&dyn std::fmt::Display], name: &str) {
    cells.iter().for_each(|cell| _ = write!(text, "{cell:>13} "));
    let _ = writeln!(text, " {name}");
}

impl Planner {
    /// The name of the relation that a store is, or is a copy or twin of.
    fn relation_of(&self, id: Id) -> Option<String> {
        match *self.stores.get(id) {
            Store::Named(ref name, _) => Some(readable(name)),
            Store::Copy(source, _) | Store::Twin(source) => self.relation_of(source),
            Store::Part { .. } => None,
        }
    }

    /// Formats `profile` as tables by rule and by relation. The cost of a part that several rules share counts for the
    /// first of them. A copy of a relation counts as an index of it.
    pub fn profile(&self, profile: &Profile) -> String {
        let mut rules = BTreeMap::<String, (RuleCost, StoreCost)>::new();
        let mut relations = BTreeMap::<String, (StoreCost, u64)>::new();
        let mut counted = FxHashSet::default();
        for (&id, &cost) in &profile.rules {
            let (origin, target) = (&self.sent.origins[&id], self.sent.rules.get(id).target);
            let own = rules.entry(title(origin)).or_default();
            own.0 += cost;
            if self.relation_of(target).is_none() && counted.insert(target) {
                own.1 += profile.stores[&target];
            }
            relations.entry(readable(&origin.head.relation)).or_default().1 += cost.nanoseconds;
        }
        for (&id, &cost) in &profile.stores {
            let Some(relation) = self.relation_of(id) else { continue };
            let StoreCost { facts, bytes, indexes, index_rows, index_bytes } = cost;
            relations.entry(relation).or_default().0 += match self.name(id) {
                Some(_) => cost,
                None => StoreCost {
                    indexes: indexes + 1,
                    index_rows: index_rows + facts,
                    index_bytes: index_bytes + bytes,
                    ..StoreCost::default()
                },
            };
        }

        let mut text = String::new();
        let mut rules = Vec::from_iter(rules);
        rules.sort_by_key(|(_, (cost, _))| std::cmp::Reverse(cost.nanoseconds));
        line(&mut text, &[&"derivations", &"stored rows", &"joined rows", &"bytes", &"ms"], "rule");
        for (name, (cost, parts)) in rules {
            let (rows, bytes) = (parts.facts + parts.index_rows, cost.bytes + parts.bytes + parts.index_bytes);
            line(&mut text, &[&cost.derivations, &rows, &cost.work, &bytes, &milliseconds(cost.nanoseconds)], &name);
        }
        let mut relations = Vec::from_iter(relations);
        relations.sort_by_key(|(_, (cost, _))| std::cmp::Reverse(cost.bytes + cost.index_bytes));
        line(&mut text, &[&"facts", &"indexed rows", &"indexes", &"bytes", &"index bytes", &"ms"], "relation");
        for (name, (cost, nanoseconds)) in relations {
            let StoreCost { facts, bytes, indexes, index_rows, index_bytes } = cost;
            line(&mut text, &[&facts, &index_rows, &indexes, &bytes, &index_bytes, &milliseconds(nanoseconds)], &name);
        }
        if profile.sites.len() > 1 {
            line(&mut text, &[&"bytes"], "process");
            profile.sites.iter().for_each(|(site, bytes)| line(&mut text, &[bytes], &site.to_string()));
        }
        text
    }
}
