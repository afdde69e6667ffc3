//! What makes a choice valid, whatever the order in which it was made.

use crate::matching::heads;
use crate::model::{Database, Fact, Program, Rule, facts_of};
use crate::oracle::{clash, components};

/// Checks that keys are unique, that each fact has a derivation from chosen facts, and that no other fact could be added.
/// In a component that also subsumes, counts or has a limit, only the first must hold.
pub fn validate(program: &Program, base: &Database, facts: &Database, relations: usize) -> Result<(), String> {
    for component in components(&program.rules, relations).expect("an accepted program") {
        if !program.domains.iter().any(|(relation, _)| component.contains(relation)) {
            continue;
        }
        let own: Database = component.iter().flat_map(|&relation| facts_of(facts, relation)).cloned().collect();
        let rival = |fact: &Fact| own.iter().find(|other| *other != fact && clash(program, fact, other));
        if let Some((fact, other)) = own.iter().find_map(|fact| Some((fact, rival(fact)?))) {
            return Err(format!("{fact:?} and {other:?} have the same key"));
        }
        let rules: Vec<&Rule> = program.rules.iter().filter(|rule| component.contains(&rule.head.relation)).collect();
        if rules.iter().any(|rule| rule.dominator.is_some() || rule.has_counter())
            || program.limits.iter().any(|(relation, _)| component.contains(relation))
        {
            continue;
        }
        let mut derived: Database = facts.difference(&own).cloned().collect();
        loop {
            let mut next: Database = rules.iter().flat_map(|rule| heads(rule, &derived)).collect();
            next.extend(base.iter().filter(|fact| component.contains(&fact.0)).cloned());
            if let Some(fact) = next.difference(&own).find(|fact| rival(fact).is_none()) {
                return Err(format!("{fact:?} could be added"));
            }
            let before = derived.len();
            derived.extend(next.intersection(&own).cloned());
            if derived.len() == before {
                break;
            }
        }
        if let Some(fact) = own.difference(&derived).next() {
            return Err(format!("{fact:?} has no derivation"));
        }
    }
    Ok(())
}
