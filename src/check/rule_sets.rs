//! Puts the statements of a built-in rule set into a batch that adds or retracts the set.

use rustc_hash::{FxHashMap, FxHashSet};

use super::declarations::Declarations;
use super::{count, fault, warning};
use crate::model::error::Error;
use crate::model::ir::Name;
use crate::syntax::batch::Change;
use crate::syntax::rule_sets::{PRAGMA, RuleSet, SHARED, is_built_in, is_implied};
use crate::syntax::tree::Statement;

/// Returns `changes`, followed by the statements of each rule set that they bring into force or end.
pub fn expand(
    mut changes: Vec<Change>,
    before: &Declarations,
    warnings: &mut Vec<Error>,
) -> Result<Vec<Change>, Error> {
    let mut sets: Vec<(Name, &RuleSet, bool)> = Vec::new();
    for Change { insert, statement } in &changes {
        if let Statement::Pragma(key, name) = statement
            && *key.name == *PRAGMA
        {
            let set = RuleSet::named(name, &key.place)?;
            let earlier = sets.extract_if(.., |(other, ..)| other == name).last();
            if !insert && earlier.is_none() && !before.pragma_lists(PRAGMA, name) {
                warnings.push(warning(&key.place, format!("the rule set `{name}` is not in force")));
            }
            sets.push((name.clone(), set, *insert));
        }
    }
    sets.retain(|(name, _, insert)| before.pragma_lists(PRAGMA, name) != *insert);
    drop_replaced_outputs(&mut changes);
    if sets.is_empty() {
        return Ok(changes);
    }
    let own = shared_declarations(&changes, before);
    let mut declared = FxHashSet::from_iter(own.keys().cloned());
    for (name, set, insert) in sets {
        for Change { mut statement, .. } in set.parse()?.changes {
            // The program's own prefixes must not change what the rules mean.
            Declarations::default().resolve_prefixes(|change| statement.walk_mut(change))?;
            if let Statement::Relation { name: relation, columns, .. } = &statement
                && SHARED.contains(&&*relation.name)
            {
                if let Some(Statement::Relation { name: theirs, columns: given, .. }) = own.get(&relation.name)
                    && given.len() != columns.len()
                {
                    let wanted = count(columns.len(), "column");
                    return Err(fault(
                        &theirs.place,
                        format!("the rule set `{name}` needs `{relation}` to have {wanted}"),
                    ));
                }
                if !insert || !declared.insert(relation.name.clone()) {
                    continue;
                }
            }
            changes.push(Change { insert, statement });
        }
    }
    Ok(changes)
}

/// Drops the outputs that `.rules` stands for, where the batch has an `.output` of its own for the relation.
fn drop_replaced_outputs(changes: &mut Vec<Change>) {
    let output = |change: &Change| match &change.statement {
        Statement::Output(relation, _) if change.insert && SHARED.contains(&&*relation.name) => {
            Some((relation.name.clone(), is_implied(relation)))
        }
        _ => None,
    };
    let own =
        FxHashSet::from_iter(changes.iter().filter_map(output).filter(|(_, implied)| !implied).map(|(name, _)| name));
    changes.retain(|change| output(change).is_none_or(|(name, implied)| !implied || !own.contains(&name)));
}

/// The program's own declarations of the relations that it shares with rule sets, as they are after `changes`.
fn shared_declarations(changes: &[Change], before: &Declarations) -> FxHashMap<Name, Statement> {
    let earlier = SHARED.iter().filter_map(|name| before.relations.get_key_value(*name));
    let mut found = FxHashMap::from_iter(earlier.map(|(name, statement)| (name.clone(), Statement::clone(statement))));
    for Change { insert, statement } in changes {
        match statement {
            Statement::Relation { name, .. } if !insert => _ = found.remove(&name.name),
            Statement::Relation { name, .. } if SHARED.contains(&&*name.name) => {
                found.insert(name.name.clone(), statement.clone());
            }
            _ => {}
        }
    }
    found
}

/// Whether a declaration is one that comes and goes with its rule set.
pub fn is_helper(declaration: &Statement) -> bool {
    let (Statement::Relation { name, .. } | Statement::Type(name, _)) = declaration else { return false };
    is_built_in(&name.place) && !SHARED.contains(&&*name.name)
}
