//! Checks subtypes and unions, once kinds are known to agree.
//!
//! A variable can hold only the values that all the columns that bind it have in common. That set must not be empty,
//! and must lie within the type of each column of the head that the variable fills. Constants and the results of
//! functors fit any type of their kind.
//!
//! Soufflé also takes a variable to be of the narrower type that a field or a functor's parameter asks for, or that
//! anything it is compared with has. Such a variable is *free* here and fits anywhere, so that tidelog refuses no rule
//! that Soufflé accepts.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Catalog, Domain, Lineage, Slot};
use super::fault;
use crate::model::error::{Error, Place};
use crate::model::ir::{Comparison, Functor, Name};
use crate::model::schema::Type;
use crate::syntax::tree::{Atom, Expression, Form, Formula};

/// The values that a variable may hold. `domain` is the type that last narrowed them, and `place` is where it did.
#[derive(Clone)]
struct Holds<'a> {
    members: Vec<Lineage>,
    domain: &'a Domain,
    place: &'a Place,
}

struct Variables<'a> {
    catalog: &'a Catalog,
    holds: FxHashMap<&'a Name, Holds<'a>>,
    /// Pairs of variables that are compared, and whether they must be equal. As in Soufflé, any comparison narrows
    /// both.
    aliases: Vec<([&'a Expression; 2], bool)>,
    /// The variables that fit any type of their kind.
    free: FxHashSet<&'a Name>,
}

pub fn check(catalog: &Catalog, head: &Atom, body: &[Formula]) -> Result<(), Error> {
    if !catalog.checks_subtypes {
        return Ok(());
    }
    let mut variables =
        Variables { catalog, holds: FxHashMap::default(), aliases: Vec::new(), free: FxHashSet::default() };
    variables.body(body)?;
    head.arguments.iter().try_for_each(|argument| variables.operand(argument, false))?;
    variables.follow_aliases()?;
    let slots = catalog.slots_of(&head.relation.name).unwrap_or_default();
    for (expression, Slot { domain: wanted, .. }) in head.arguments.iter().zip(slots) {
        if matches!(wanted.kind, Type::Compound(_)) {
            continue;
        }
        let holds = match &expression.form {
            Form::Variable(name) if !variables.free.contains(name) => variables.holds.get(name).cloned(),
            Form::Cast(_, to) => Some(Holds::all_of(catalog.domain(to)?, &to.place)),
            _ => None,
        };
        if let Some(holds) = holds.filter(|holds| !holds.members.iter().all(|member| lies_in(member, &wanted.members)))
        {
            let (text, actual, wanted) = (expression.place.text(), &holds.domain.name, &wanted.name);
            let error =
                fault(&expression.place, format!("`{text}` has type `{actual}`, which is not a subtype of `{wanted}`"));
            return Err(error
                .at(holds.place, format!("`{actual}` here"))
                .note(format!("if that is meant, write `as({text}, {wanted})`")));
        }
    }
    Ok(())
}

fn lies_in(lineage: &Lineage, members: &[Lineage]) -> bool {
    members.iter().any(|member| lineage.starts_with(member))
}

/// The arguments of an atom with records taken apart, each with its declared type.
fn leaves<'a>(catalog: &'a Catalog, atom: &'a Atom) -> Vec<(&'a Expression, &'a Arc<Domain>)> {
    let (mut open, mut found) = (vec![(&*atom.arguments, catalog.slots_of(&atom.relation.name))], Vec::new());
    while let Some((expressions, slots)) = open.pop() {
        for (expression, slot) in expressions.iter().zip(slots.unwrap_or_default()) {
            match (&expression.form, &slot.domain.kind) {
                (Form::Record(Some(branch), fields), _) => {
                    open.push((fields, catalog.branches.get(branch).map(|of| &*of.slots)))
                }
                (Form::Record(None, fields), Type::Compound(of)) => {
                    open.push((fields, catalog.records.get(of).map(|of| &**of)))
                }
                _ => found.push((expression, &slot.domain)),
            }
        }
    }
    found
}

impl<'a> Holds<'a> {
    fn all_of(domain: &'a Domain, place: &'a Place) -> Holds<'a> {
        Holds { members: domain.members.clone(), domain, place }
    }
}

impl<'a> Variables<'a> {
    fn body(&mut self, body: &'a [Formula]) -> Result<(), Error> {
        for formula in body {
            match formula {
                Formula::Atom(atom) => {
                    for (expression, domain) in leaves(self.catalog, atom) {
                        self.narrow(expression, Holds::all_of(domain, &expression.place))?;
                    }
                }
                Formula::Compare(comparison, sides) => {
                    let equal = *comparison == Comparison::Equal;
                    self.compare(&sides[0], &sides[1], equal)?;
                    self.compare(&sides[1], &sides[0], equal)?;
                }
                _ => {}
            }
            let binds = matches!(formula, Formula::Atom(_));
            formula.operands().iter().try_for_each(|operand| self.operand(operand, binds))?;
        }
        Ok(())
    }

    /// Marks as free the variables that are fields of a record, or arguments of a user's functor or a filter. `binds`
    /// says that the expression is an argument of a positive atom. The fields of such a record are not freed.
    fn operand(&mut self, expression: &'a Expression, binds: bool) -> Result<(), Error> {
        let frees = match &expression.form {
            Form::Record(..) => !binds,
            Form::UserCall(..) | Form::Call(Functor::Filter(_), _) => true,
            Form::Aggregate(aggregate) => {
                self.body(&aggregate.body)?;
                return aggregate.target.iter().try_for_each(|target| self.operand(target, false));
            }
            _ => false,
        };
        for part in expression.operands() {
            match &part.form {
                Form::Variable(name) if frees => self.free.extend([name]),
                _ => self.operand(part, binds && matches!(expression.form, Form::Record(..)))?,
            }
        }
        Ok(())
    }

    fn compare(&mut self, side: &'a Expression, other: &'a Expression, equal: bool) -> Result<(), Error> {
        match (&side.form, &other.form) {
            (Form::Variable(_), Form::Variable(_)) => self.aliases.push(([side, other], equal)),
            (Form::Variable(_), Form::Cast(_, to)) if equal => {
                self.narrow(side, Holds::all_of(self.catalog.domain(to)?, &to.place)).map(drop)?
            }
            (Form::Variable(_), Form::Constant(_)) if !equal => {}
            (Form::Variable(name), _) => self.free.extend([name]),
            _ => {}
        }
        Ok(())
    }

    fn follow_aliases(&mut self) -> Result<(), Error> {
        let (aliases, mut changed) = (std::mem::take(&mut self.aliases), true);
        while std::mem::take(&mut changed) {
            for &([side, other], equal) in &aliases {
                let (Form::Variable(name), Form::Variable(other)) = (&side.form, &other.form) else { continue };
                changed |= self.free.contains(other) && self.free.insert(name);
                if let Some(holds) = self.holds.get(other).cloned() {
                    changed |= self.narrow(side, holds).or_else(|error| if equal { Err(error) } else { Ok(false) })?;
                }
            }
        }
        Ok(())
    }

    /// Narrows a variable to the values that `new` allows too, and returns whether that changed what is known of it.
    fn narrow(&mut self, variable: &'a Expression, mut new: Holds<'a>) -> Result<bool, Error> {
        let Form::Variable(name) = &variable.form else { return Ok(false) };
        if let Some(old) = self.holds.get(name) {
            if old.members.iter().all(|member| lies_in(member, &new.members)) {
                return Ok(false);
            }
            let kept = old.members.iter().filter(|member| lies_in(member, &new.members));
            let mut common: Vec<_> =
                kept.chain(new.members.iter().filter(|member| lies_in(member, &old.members))).cloned().collect();
            if common.is_empty() {
                let (text, a, b) = (variable.place.text(), &old.domain.name, &new.domain.name);
                let error = fault(&variable.place, format!("`{text}` cannot have both type `{a}` and type `{b}`"));
                return Err(error
                    .at(old.place, format!("`{a}` here"))
                    .note(format!("if that is meant, write `as({text}, {b})`")));
            }
            common.sort();
            common.dedup();
            new.members = common;
        }
        self.holds.insert(name, new);
        Ok(true)
    }
}
