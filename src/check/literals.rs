//! Types for arithmetic on XSD literals.
//!
//! A `symbol` column may hold `"9"^^xsd:integer`, `"1.5"^^xsd:decimal` or a date, so the kind of `x + 1` is not known
//! until it runs. Such an expression is *open*: its operands are typed alone, and its result is converted to the kind
//! that its place needs. A place that takes any kind gets the result as it is. So every column still holds only values
//! of its declared type.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::Catalog;
use super::unify::{Class, Classes, FLOAT, Knowledge, NUMBER, SCALAR, SYMBOL, UNSIGNED};
use crate::model::error::{Error, Place};
use crate::model::ir::{Aggregator, Comparison, Functor, Name, Value};
use crate::model::schema::Type;
use crate::syntax::tree::{Atom, Expression, Form, Formula};
use crate::syntax::walk::Node;

/// The variables of a rule that may hold a literal, or the result of an open expression.
pub struct Literals(FxHashSet<Name>);

impl Literals {
    pub fn of<'r>(catalog: &Catalog, head: &'r Atom, body: &'r [Formula]) -> Literals {
        let (mut literals, mut bodies) = (Literals(FxHashSet::default()), vec![body]);
        let mut meet = |node: Node<&'r Atom, &'r Expression>| match node {
            Node::Atom(atom) => {
                for (argument, slot) in
                    atom.arguments.iter().zip(catalog.slots_of(&atom.relation.name).unwrap_or_default())
                {
                    if let (Form::Variable(name), Type::Symbol) = (&argument.form, &slot.domain.kind) {
                        literals.0.insert(name.clone());
                    }
                }
            }
            Node::Expression(Expression { form: Form::Aggregate(aggregate), .. }) => bodies.push(&aggregate.body),
            Node::Expression(_) => {}
        };
        head.walk(&mut meet);
        body.iter().for_each(|formula| formula.walk(&mut meet));
        let mut equations = Vec::new();
        for formula in bodies.into_iter().flatten() {
            let Formula::Compare(Comparison::Equal, sides) = formula else { continue };
            for (side, other) in [(&sides[0], &sides[1]), (&sides[1], &sides[0])] {
                if let Form::Variable(name) = &side.form {
                    equations.push((name, other));
                }
            }
        }
        loop {
            let found = Vec::from_iter(equations.extract_if(.., |(_, value)| literals.may_be(value)));
            if found.is_empty() {
                return literals;
            }
            literals.0.extend(found.into_iter().map(|(name, _)| name.clone()));
        }
    }

    /// Whether the expression may give a literal, or is open.
    pub fn may_be(&self, expression: &Expression) -> bool {
        use Functor::*;
        match &expression.form {
            Form::Variable(name) => self.0.contains(name),
            Form::Constant(value) => matches!(value, Value::Rdf(_)),
            Form::Call(StrDt | Canonical | ToLiteral | ToDate | ToDateTime | Timezone, _) => true,
            _ => self.is_open(expression),
        }
    }

    pub fn is_open(&self, expression: &Expression) -> bool {
        use Functor::*;
        match &expression.form {
            Form::Call(Add, operands) if operands.iter().any(is_text) => false,
            Form::Call(Add | Subtract | Multiply | Divide | Remainder | Power | Negate, operands)
            | Form::Call(Min | Max | Abs | Sign, operands) => operands.iter().any(|operand| self.may_be(operand)),
            // These often give a whole number, which is wanted now as a `number` and now as a `float`.
            Form::Call(Round | Floor | Ceil | Seconds | SecondsBetween, _) => true,
            Form::Aggregate(aggregate) => aggregate.target.as_ref().is_some_and(|target| self.may_be(target)),
            _ => false,
        }
    }
}

/// Whether the expression is plainly a string, so that `+` joins it to its other operand.
fn is_text(expression: &Expression) -> bool {
    match &expression.form {
        Form::Constant(value) => matches!(value, Value::Symbol(_)),
        Form::Call(Functor::Add, operands) => operands.iter().any(is_text),
        Form::Call(functor, _) => matches!(functor, Functor::Cat | Functor::Substr | Functor::ToString | Functor::Str),
        _ => false,
    }
}

struct OpenExpression {
    class: Class,
    operands: Vec<Class>,
    /// Whether the result is one of the operands, as for `min`.
    selects: bool,
    /// Whether it is a `+`, which may join two strings.
    adds: bool,
    place: Place,
}

/// The open expressions of a rule. Each has a class of its own, by which it is found again.
#[derive(Default)]
pub struct Open {
    expressions: Vec<OpenExpression>,
    /// The conversions of each result, innermost first.
    conversions: FxHashMap<Class, &'static [Functor]>,
}

impl Open {
    pub fn is_empty(&self) -> bool {
        self.expressions.is_empty()
    }

    pub fn add(&mut self, expression: &Expression, operands: Vec<Class>) {
        let selects = match &expression.form {
            Form::Aggregate(aggregate) => matches!(aggregate.aggregator, Aggregator::Min | Aggregator::Max),
            form => matches!(form, Form::Call(Functor::Min | Functor::Max, _)),
        };
        let (adds, place) = (matches!(expression.form, Form::Call(Functor::Add, _)), expression.place.clone());
        self.expressions.push(OpenExpression { class: expression.class, operands, selects, adds, place });
    }

    /// Makes the least of some symbols a symbol, unless its place needs a number. The same goes for a sum of symbols that
    /// is the operand of a cast, since a cast depends on the kind.
    pub fn keep_symbols(&self, classes: &mut Classes, cast: impl Iterator<Item = Class>) -> Result<(), Error> {
        let cast = FxHashSet::from_iter(cast.map(|class| classes.root(class)));
        for open in &self.expressions {
            if (open.selects || open.adds && cast.contains(&classes.root(open.class)))
                && open.has_only_symbols(classes)
                && classes.known(open.class).kinds & SYMBOL != 0
            {
                classes.narrow(open.class, Knowledge::new(SYMBOL, None), &open.place)?;
            }
        }
        Ok(())
    }

    /// Decides on the conversions, once all types are known.
    pub fn settle(&mut self, classes: &mut Classes) -> Result<(), Error> {
        for open in &self.expressions {
            let kinds = classes.known(open.class).kinds;
            let conversions: &[Functor] = match kinds {
                SYMBOL if open.selects && open.has_only_symbols(classes) => &[],
                SYMBOL => &[Functor::ToLiteral],
                UNSIGNED => &[Functor::ToWhole, Functor::ToUnsigned],
                kinds if kinds & SYMBOL != 0 => &[],
                kinds if kinds & FLOAT == 0 => &[Functor::ToWhole],
                // If any number would do, as in `x * 2 = 5`, both sides become floats, which lose no fraction.
                _ => classes
                    .narrow(open.class, Knowledge::new(FLOAT, None), &open.place)
                    .map(|()| &[Functor::ToFloat])?,
            };
            self.conversions.insert(open.class, conversions);
        }
        Ok(())
    }

    pub fn convert(&mut self, expression: &mut Expression, classes: &mut Classes) {
        let Some(conversions) = self.conversions.remove(&expression.class) else { return };
        // An integer that was computed from a literal is divided as the literal would be, and keeps its fraction.
        if let Form::Call(Functor::Divide, operands) = &mut expression.form
            && classes.known(operands[0].class).kinds != SYMBOL
            && classes.known(operands[1].class).kinds != SYMBOL
        {
            wrap(&mut operands[0], Functor::ToLiteral, classes.add(Knowledge::new(SYMBOL, None)));
        }
        let class = std::mem::replace(&mut expression.class, classes.add(Knowledge::new(SCALAR, None)));
        for &conversion in conversions {
            wrap(expression, conversion, classes.add(Knowledge::new(NUMBER, None)));
        }
        expression.class = class;
    }
}

impl OpenExpression {
    fn has_only_symbols(&self, classes: &mut Classes) -> bool {
        self.operands.iter().all(|&operand| classes.known(operand).kinds == SYMBOL)
    }
}

/// Makes `expression` the operand of a call of `functor`, whose class is `class`.
fn wrap(expression: &mut Expression, functor: Functor, class: Class) {
    let call = Expression { class, ..Expression::leaf(Form::Any, expression.place.clone()) };
    let operand = std::mem::replace(expression, call);
    expression.form = Form::Call(functor, vec![operand]);
}
