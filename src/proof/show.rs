//! Premises as the user would write them: with values for variables, and without the front end's own names.

use std::fmt;
use std::sync::Arc;

use tidelog_dataflows::values::{Dictionary, Word};

use crate::model::ir::{Atom, Effect, Expression, Functor, Literal, Name, Rule, Term, Value};
use crate::model::names::Role;
use crate::model::print::{joined, write_record};
use crate::syntax::rule_sets;

/// A literal of `rule`, with values for the variables that have `words`.
pub fn show(
    literal: &Literal,
    rule: &Rule,
    words: &[Option<Word>],
    rules: &[Arc<Rule>],
    dictionary: &Dictionary,
) -> String {
    let mut names = rule.variables.clone();
    let mut uses = vec![0; names.len()];
    count_uses(literal, &mut uses);
    let is_made_up = |name: &str| name.strip_prefix('_').is_some_and(|number| number.parse::<u32>().is_ok());
    names
        .iter_mut()
        .zip(uses)
        .filter(|(name, uses)| *uses == 1 && is_made_up(name))
        .for_each(|(name, _)| *name = "_".into());
    let name_of = |variable: usize| words[variable].map(|word| Name::from(dictionary.value(word).to_string()));
    for variable in literal.variables() {
        if let Some(name) = name_of(variable) {
            names[variable] = name;
        }
    }
    match literal {
        Literal::Aggregate(_) if is_plain_choice(rule) => {
            rule.head.variables().for_each(|variable| names[variable] = name_of(variable).unwrap_or("_".into()));
            return format!("nothing is chosen in place of {}", rule.head.display(&names));
        }
        Literal::Atom(atom) if atom.relation.role() == Some(Role::Numbered) => {
            let number = atom.variables().last().and_then(name_of).unwrap_or("a number".into());
            return format!("autoinc() gives {number} to such a match");
        }
        _ => {}
    }
    let mut literal = literal.clone();
    unfold(&mut literal, &mut names, rules);
    if let Literal::Compare(_, a, b) = &mut literal {
        let is_string =
            |variable: usize| words[variable].is_some_and(|word| matches!(dictionary.value(word), Value::Symbol(_)));
        [a, b].into_iter().for_each(|side| drop_conversions(side, &is_string));
    }
    match &literal {
        Literal::Not(atom) if atom.relation.role() == Some(Role::Dominated) => {
            format!("nothing subsumes {}", written(atom).display(&names))
        }
        Literal::Atom(atom) => written(atom).display(&names).to_string(),
        _ => literal.display(&names).to_string(),
    }
}

/// Returns the text by which a proof cites a rule: the rule as it was written or, if it was made from a declaration,
/// what the declaration says. A built-in rule has its name in front.
pub fn as_cited(rule: &Rule) -> String {
    let (Some(place), name) = (&rule.origin, rule.head.written_name()) else { return rule.to_string() };
    match rule.effect {
        Effect::Limit(size) => format!(".limitsize {name}(n={size})"),
        _ if let Some(standard) = rule_sets::name_of_rule(place) => format!("{standard}: {}", place.text()),
        _ if place.text().contains('(') => place.text().to_owned(),
        Effect::Derive if !is_plain_choice(rule) => format!("{name} is an equivalence relation"),
        _ => format!("{name} has a choice domain"),
    }
}

/// Whether the front end made `rule` for a choice domain, to keep the least fact of each group.
fn is_plain_choice(rule: &Rule) -> bool {
    let reads_all = matches!(rule.body.first(), Some(Literal::Atom(atom)) if atom.relation.role() == Some(Role::All));
    reads_all
        && rule.head.written_name() == &*rule.head.relation
        && rule.body[1..].iter().all(|literal| matches!(literal, Literal::Aggregate(_)))
}

pub fn written(atom: &Atom) -> Atom {
    Atom { relation: atom.written_name().into(), terms: atom.terms.clone() }
}

/// Type inference puts `to_literal` around a `+` of symbols, in case they are XSD numbers. For strings it does nothing.
fn drop_conversions(expression: &mut Expression, is_string: &impl Fn(usize) -> bool) {
    let Expression::Call(functor, operands) = expression else { return };
    operands.iter_mut().for_each(|operand| drop_conversions(operand, is_string));
    if let (Functor::ToLiteral, [sum @ Expression::Call(Functor::Add, _)]) = (functor, &operands[..])
        && sum.variables().into_iter().any(is_string)
    {
        *expression = sum.clone();
    }
}

fn count_uses(literal: &Literal, uses: &mut [usize]) {
    match literal {
        Literal::Aggregate(aggregate) => {
            aggregate.target.iter().chain([&aggregate.result]).for_each(|&variable| uses[variable] += 1);
            aggregate.body.iter().for_each(|inner| count_uses(inner, uses));
        }
        _ => literal.variables().into_iter().for_each(|variable| uses[variable] += 1),
    }
}

/// Replaces the helper atoms in `literal` with the atoms that the user wrote. The front end makes such a helper, a
/// relation with one rule, for an atom that has a wildcard inside a record.
fn unfold(literal: &mut Literal, names: &mut Vec<Name>, rules: &[Arc<Rule>]) {
    let atom = match literal {
        Literal::Atom(atom) | Literal::Not(atom) if super::search::is_hidden(&atom.relation) => atom,
        Literal::Aggregate(aggregate) => {
            return aggregate.body.iter_mut().for_each(|inner| unfold(inner, names, rules));
        }
        _ => return,
    };
    let helper = rules.iter().find(|rule| rule.head.relation == atom.relation);
    let Some(helper) = helper.filter(|_| atom.relation.role() != Some(Role::Dominated)) else { return };
    let text = |term: &Term, names: &[Name]| -> Name {
        match term {
            Term::Variable(variable) => names[*variable].clone(),
            Term::Constant(value) => value.to_string().into(),
            Term::Any => "_".into(),
        }
    };
    let mut inner = helper.variables.clone();
    for (variable, term) in helper.head.variables().zip(&atom.terms) {
        inner[variable] = text(term, names);
    }
    for literal in &helper.body {
        if let Literal::Record { whole, branch, fields } = literal {
            let fields = joined(fields.iter().map(|field| text(field, &inner)), ", ").to_string();
            inner[*whole] = fmt::from_fn(|f| write_record(f, branch.as_ref(), &fields)).to_string().into();
        }
    }
    if let Some((original, _)) = helper.dependencies().first() {
        let terms = (names.len()..).map(Term::Variable).take(original.terms.len()).collect();
        names.extend(original.terms.iter().map(|term| text(term, &inner)));
        *atom = Atom { relation: original.relation.clone(), terms };
    }
}
