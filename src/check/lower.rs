//! Turns a clause into flat rules: one for each alternative, with only variables and constants in its atoms.

use std::hash::{DefaultHasher, Hash, Hasher};

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::Catalog;
use super::draft::{Draft, equation};
use super::infer::Types;
use super::normalize::Context;
use super::scope::{Scopes, normalize_aggregates};
use super::{counters, fault, filters, normalize, subtypes};
use crate::model::error::{Error, Place};
use crate::model::ir::{self, Aggregator, Comparison, Filter, Functor, Literal, Name, Term, Value, Variable};
use crate::syntax::tree::{Aggregate, Atom, Clause, Expression, Form, Formula, Mention};

#[derive(Default)]
pub struct Lowered {
    pub rules: Vec<Draft>,
    /// The rules of the made-up relations that `rules` use.
    pub helpers: Vec<Draft>,
}

/// Lowers a clause to drafts. `head_is_bound` says that callers give values to the head's variables, as they do for an
/// inline relation.
pub fn lower(clause: &Clause, catalog: &Catalog, head_is_bound: bool) -> Result<Lowered, Error> {
    let (mut lowered, mut scopes) = (Lowered::default(), Scopes::new(&clause.place));
    for mut body in normalize::alternatives(&clause.body, Context::Rule, &clause.place)? {
        let mut head = clause.head.clone();
        let mut operands = head.arguments.iter_mut().chain(body.iter_mut().flat_map(Formula::operands_mut));
        operands.try_for_each(normalize_aggregates)?;
        scopes.resolve(&mut head.arguments, &mut body, head_is_bound)?;
        let mut types = Types::infer(catalog, &mut head, &mut body)?;
        subtypes::check(catalog, &head, &body)?;
        head.walk_mut(&mut |node| types.convert(node));
        body.iter_mut().for_each(|formula| formula.walk_mut(&mut |node| types.convert(node)));
        head.walk_mut(&mut |node| types.apply(node));
        body.iter_mut().for_each(|formula| formula.walk_mut(&mut |node| types.apply(node)));
        let rule = flatten(&head, &body, types.is_typed(), &clause.place, &mut lowered.helpers)?;
        lowered.rules.push(rule);
    }
    Ok(lowered)
}

fn flatten(
    head: &Atom,
    body: &[Formula],
    is_typed: bool,
    origin: &Place,
    helpers: &mut Vec<Draft>,
) -> Result<Draft, Error> {
    let empty = ir::Atom { relation: head.relation.name.clone(), terms: Vec::new() };
    let draft = Draft { head: empty, body: Vec::new(), variables: Vec::new(), origin: origin.clone() };
    let mut flat = Flattener { draft, numbers: FxHashMap::default(), is_typed, helpers };
    let within = if body.is_empty() { "a fact" } else { "the head of a rule" };
    head.arguments.iter().try_for_each(|argument| refuse_wildcard(argument, within))?;
    flat.draft.head = flat.atom(head, Wildcards::Ignored)?;
    let for_head = std::mem::take(&mut flat.draft.body);
    body.iter().try_for_each(|formula| flat.formula(formula, Wildcards::Ignored))?;
    flat.draft.body.extend(for_head);
    flat.draft.find_outer_variables();
    Ok(flat.draft)
}

/// What the wildcards of an atom mean to the aggregate that it is in.
#[derive(Clone, Copy, PartialEq)]
enum Wildcards {
    /// They make no difference, and stay wildcards.
    Ignored,
    /// They tell members apart, and so become variables.
    Counted,
    /// They must not tell members apart, even through a variable for the record that they are in.
    Hidden,
}

struct Flattener<'a> {
    draft: Draft,
    numbers: FxHashMap<Name, Variable>,
    /// Whether every variable holds values of one known kind.
    is_typed: bool,
    helpers: &'a mut Vec<Draft>,
}

impl Flattener<'_> {
    fn formula(&mut self, formula: &Formula, wildcards: Wildcards) -> Result<(), Error> {
        let literal = match formula {
            Formula::Atom(atom) => Literal::Atom(self.atom(atom, wildcards)?),
            Formula::Not(inner) => match &**inner {
                Formula::Atom(atom) => Literal::Not(self.atom(atom, Wildcards::Hidden)?),
                _ => unreachable!("normal form negates only atoms"),
            },
            Formula::Compare(Comparison::Equal, sides) => return self.equal(&sides[0], &sides[1]),
            Formula::Compare(comparison, sides) => {
                Literal::Compare(*comparison, self.expression(&sides[0])?, self.expression(&sides[1])?)
            }
            Formula::Group(_) => unreachable!("normal form has no groups"),
        };
        self.draft.body.push(literal);
        Ok(())
    }

    fn equal(&mut self, a: &Expression, b: &Expression) -> Result<(), Error> {
        let has_literal = |side: &Expression| {
            matches!(side.form, Form::Record(..) | Form::Range(_) | Form::Counter | Form::Aggregate(_))
        };
        let (a, b) = if has_literal(a) && !has_literal(b) { (b, a) } else { (a, b) };
        if has_literal(b) && constant(b).is_none() {
            let variable = self.variable(a, Wildcards::Ignored)?;
            return self.bind(variable, b, Wildcards::Ignored);
        }
        let mut side = |side: &Expression| match side.form {
            Form::Any => Ok(ir::Expression::Variable(self.draft.fresh(&side.place))),
            _ => self.expression(side),
        };
        match (side(a)?, side(b)?) {
            (ir::Expression::Constant(a), ir::Expression::Constant(b)) if a == b => {}
            (a, b) => self.draft.body.push(Literal::Compare(Comparison::Equal, a, b)),
        }
        Ok(())
    }

    fn atom(&mut self, atom: &Atom, wildcards: Wildcards) -> Result<ir::Atom, Error> {
        let is_pattern =
            |argument: &Expression| matches!(argument.form, Form::Record(..)) && wildcard(argument).is_some();
        if wildcards == Wildcards::Hidden && atom.arguments.iter().any(is_pattern) {
            let projection = self.project(atom)?;
            return self.atom(&projection, wildcards);
        }
        let terms = atom.arguments.iter().map(|argument| self.term(argument, wildcards));
        Ok(ir::Atom { relation: atom.relation.name.clone(), terms: terms.collect::<Result<_, _>>()? })
    }

    /// For `a([x, _], 1)`, adds the rule `a#…(v0, v1) :- a([v0, _], v1).` and returns `a#…(x, 1)`.
    fn project(&mut self, atom: &Atom) -> Result<Atom, Error> {
        fn cut(pattern: &mut Expression, parts: &mut Vec<[Expression; 2]>) {
            match &pattern.form {
                Form::Any => {}
                Form::Record(..) if wildcard(pattern).is_some() => {
                    pattern.operands_mut().iter_mut().for_each(|field| cut(field, parts))
                }
                _ => {
                    let variable =
                        Expression::leaf(Form::Variable(format!("v{}", parts.len()).into()), pattern.place.clone());
                    parts.push([variable.clone(), std::mem::replace(pattern, variable)]);
                }
            }
        }
        let (mut pattern, mut parts, mut hasher) = (atom.clone(), Vec::new(), DefaultHasher::new());
        pattern.arguments.iter_mut().for_each(|argument| cut(argument, &mut parts));
        pattern.to_string().hash(&mut hasher);
        let name: Name = format!("{}#{:x}", atom.relation, hasher.finish()).into();
        let [head, projection] = [0, 1].map(|side| Atom {
            relation: Mention { name: name.clone(), place: atom.relation.place.clone() },
            arguments: parts.iter().map(|pair| pair[side].clone()).collect(),
            place: atom.place.clone(),
        });
        let helper = flatten(&head, &[Formula::Atom(pattern)], self.is_typed, &self.draft.origin, self.helpers)?;
        self.helpers.push(helper);
        Ok(projection)
    }

    fn term(&mut self, expression: &Expression, wildcards: Wildcards) -> Result<Term, Error> {
        Ok(match constant(expression) {
            Some(value) => Term::Constant(value),
            None if matches!(expression.form, Form::Any) && wildcards != Wildcards::Counted => Term::Any,
            None => Term::Variable(self.variable(expression, wildcards)?),
        })
    }

    /// A variable that has the value of `expression`.
    fn variable(&mut self, expression: &Expression, wildcards: Wildcards) -> Result<Variable, Error> {
        if let Some((_, kept)) = expression.as_best() {
            return self.variable(kept, wildcards);
        }
        if let Form::Variable(name) = &expression.form {
            return Ok(*self.numbers.entry(name.clone()).or_insert_with(|| {
                let written = name.split('#').next().filter(|written| !written.is_empty());
                let written =
                    written.map(|written| if written.len() == name.len() { name.clone() } else { written.into() });
                self.draft.variables.push((written, expression.place.clone()));
                self.draft.variables.len() - 1
            }));
        }
        let variable = self.draft.fresh(&expression.place);
        self.bind(variable, expression, wildcards).map(|()| variable)
    }

    /// Adds the literal that says `variable = expression`.
    fn bind(&mut self, variable: Variable, expression: &Expression, wildcards: Wildcards) -> Result<(), Error> {
        let literal = match &expression.form {
            Form::Any => return Ok(()),
            Form::Record(branch, fields) => {
                let fields = fields.iter().map(|field| self.term(field, wildcards)).collect::<Result<_, _>>()?;
                Literal::Record { whole: variable, branch: branch.clone(), fields }
            }
            Form::Range(arguments) => Literal::Range { variable, arguments: self.expressions(arguments)? },
            Form::Counter => counters::placeholder(variable),
            Form::Aggregate(aggregate) => self.aggregate(variable, aggregate)?,
            _ => equation(variable, self.expression(expression)?),
        };
        self.draft.body.push(literal);
        Ok(())
    }

    fn aggregate(&mut self, result: Variable, aggregate: &Aggregate) -> Result<Literal, Error> {
        counters::refuse_within(aggregate)?;
        let (enclosing, wildcards) = (std::mem::take(&mut self.draft.body), wildcards_in(aggregate));
        aggregate.body.iter().try_for_each(|formula| self.formula(formula, wildcards))?;
        aggregate.target.iter().try_for_each(|target| refuse_wildcard(target, "the target of an aggregate"))?;
        let target = aggregate.target.as_ref().map(|target| self.variable(target, Wildcards::Ignored)).transpose()?;
        let (aggregator, body) = (aggregate.aggregator, std::mem::replace(&mut self.draft.body, enclosing));
        Ok(Literal::Aggregate(Box::new(ir::Aggregate {
            result,
            aggregator,
            target,
            outer: Vec::new(),
            body,
            is_running: false,
        })))
    }

    fn expressions(&mut self, expressions: &[Expression]) -> Result<Vec<ir::Expression>, Error> {
        expressions.iter().map(|expression| self.expression(expression)).collect()
    }

    fn expression(&mut self, expression: &Expression) -> Result<ir::Expression, Error> {
        refuse_wildcard(expression, "a comparison or a computation")?;
        Ok(match (constant(expression), &expression.form) {
            (Some(value), _) => ir::Expression::Constant(value),
            (_, Form::Call(Functor::Filter(Filter::Verdict), operands)) => {
                filters::verdict(self.expressions(operands)?, self.is_typed)
            }
            (_, Form::Call(functor, operands)) => ir::Expression::Call(*functor, self.expressions(operands)?),
            _ => ir::Expression::Variable(self.variable(expression, Wildcards::Ignored)?),
        })
    }
}

/// The value of an expression without variables. A functor that fails is left to fail, and warn, when it is evaluated.
fn constant(expression: &Expression) -> Option<Value> {
    let operands = || expression.operands().iter().map(constant).collect::<Option<Vec<Value>>>();
    match &expression.form {
        Form::Constant(value) => Some(value.clone()),
        Form::Call(functor, _) if functor.can_fold() => functor.apply(&operands()?).ok(),
        Form::Record(None, _) => Some(Value::Record(operands()?.into())),
        Form::Record(Some(branch), _) => Some(Value::Branch(branch.text(), operands()?.into())),
        _ => None,
    }
}

/// The place of a wildcard that is the expression itself, or a field of it at any depth.
fn wildcard(expression: &Expression) -> Option<&Place> {
    match &expression.form {
        Form::Any => Some(&expression.place),
        Form::Record(_, fields) => fields.iter().find_map(wildcard),
        _ => None,
    }
}

fn refuse_wildcard(expression: &Expression, within: &str) -> Result<(), Error> {
    wildcard(expression)
        .map_or(Ok(()), |place| Err(fault(place, format!("`_` has no value, so it cannot be in {within}"))))
}

/// Decides what the wildcards in the body of an aggregate mean. As in Soufflé, if the body has one atom and its
/// variables are distinct, the members are the facts of that atom. Otherwise they are the bindings of the named
/// variables.
fn wildcards_in(aggregate: &Aggregate) -> Wildcards {
    if matches!(aggregate.aggregator, Aggregator::Min | Aggregator::Max) {
        return Wildcards::Ignored;
    }
    let (mut plain, mut seen) = (true, FxHashSet::default());
    for formula in &aggregate.body {
        for operand in formula.operands() {
            operand.visit_scope(&mut |part| match &part.form {
                Form::Variable(name) if matches!(formula, Formula::Atom(_)) => plain &= seen.insert(name),
                Form::Range(_) | Form::Aggregate(_) => plain = false,
                _ => {}
            });
        }
    }
    let atoms = aggregate.body.iter().filter(|formula| matches!(formula, Formula::Atom(_)));
    if plain && atoms.count() == 1 { Wildcards::Counted } else { Wildcards::Hidden }
}
