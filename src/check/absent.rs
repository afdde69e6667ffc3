//! Inputs whose files are missing. As in Soufflé, that matters only if their relations are needed.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Program, count, strata, user_name};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::Name;

/// The user's relations that outputs and queries depend on. If a live program has no outputs or queries, every rule
/// counts as needed, since any relation may be asked for later.
fn needed(program: &Program, live: bool) -> FxHashSet<&str> {
    let mut roots = Vec::from_iter(program.outputs.iter().chain(program.requests.relations()));
    if live && roots.is_empty() {
        roots.extend(program.rules.iter().map(|rule| &rule.head.relation));
    }
    strata::needed(&program.rules, roots.into_iter()).into_iter().map(user_name).collect()
}

/// Fails with the error of the first input in `missing` that is needed. If none is, a live engine may still be asked
/// for them later, so this remembers them in `program` and returns a warning.
pub fn allow_unneeded(program: &mut Program, missing: Vec<(Name, Error)>, live: bool) -> Result<Option<Error>, Error> {
    let Some((_, first)) = missing.first() else { return Ok(None) };
    let needed = needed(program, live);
    if let Some((_, error)) = missing.iter().find(|(name, _)| needed.contains(&**name)) {
        return Err(error.clone());
    } else if !live {
        return Ok(None);
    }
    let message = format!("{} that nothing needs yet could not be read", count(missing.len(), "input"));
    let warning = Error::new(ErrorKind::Warning, message).note(first.message());
    program.absent = Arc::new(missing);
    Ok(Some(warning))
}

/// One warning for each absent input that has come to be needed, unless it has been given facts in the meantime.
pub fn warn_of_needed(program: &mut Program) -> Vec<Error> {
    if program.absent.is_empty() {
        return Vec::new();
    }
    let needed = needed(program, true);
    let empty = program.absent.iter().filter(|(name, _)| !program.has_facts(name)).cloned();
    let (needed, rest): (Vec<_>, Vec<_>) = empty.partition(|(name, _)| needed.contains(&**name));
    program.absent = Arc::new(rest);
    let warn = |(name, error): (Name, Error)| {
        Error::new(ErrorKind::Warning, format!("`{name}` is needed now, but is empty: its input could not be read"))
            .note(error.message())
            .note(format!("`.load {name} \"FILE\"` gives it facts"))
    };
    needed.into_iter().map(warn).collect()
}
