//! Parses expressions by precedence climbing.

use super::lexer::{Kind, Token};
use super::tree::{Aggregate, Expression, Form, Formula};
use super::walk::Node;
use super::{MAX_NESTING, Parser};
use crate::model::error::Error;
use crate::model::ir::{Aggregator, Functor};
use crate::model::print::{INFIX, PREFIX, PREFIX_PRECEDENCE};

const AGGREGATORS: [(&str, Aggregator); 5] = [
    ("count", Aggregator::Count),
    ("sum", Aggregator::Sum),
    ("min", Aggregator::Min),
    ("max", Aggregator::Max),
    ("mean", Aggregator::Mean),
];

/// An aggregate counts as this many levels of nesting. One that has witnesses is copied when its variables are
/// resolved, which doubles the work on the aggregates within it.
const AGGREGATE_HEIGHT: usize = 16;

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression, Error> {
        self.binary(0)
    }

    /// Takes a list of expressions, up to and including `close`.
    pub(super) fn arguments(&mut self, close: &str) -> Result<Vec<Expression>, Error> {
        let in_target = std::mem::take(&mut self.in_target);
        let arguments = self.list(close, Self::expression);
        self.in_target = in_target;
        arguments
    }

    /// Takes an argument of a head, which may be `min(e)` or `max(e)`.
    pub(super) fn head_argument(&mut self) -> Result<Expression, Error> {
        let (first, functor) = (self.peek(), if self.sees("min") { Functor::Min } else { Functor::Max });
        let is_call = (self.sees("min") || self.sees("max")) && self.ahead(1).kind == Kind::Mark(b'(');
        if !is_call || self.has_comma(1) || {
            let after = self.past_brackets(1);
            !matches!(self.ahead(after).kind, Kind::Mark(b',' | b')'))
        } {
            return self.expression();
        }
        self.position += 2;
        let kept = self.expression()?;
        self.expect(")")?;
        self.node(Form::Call(functor, vec![kept]), first)
    }

    /// The infix operator that comes next, with its precedence.
    pub(super) fn infix(&mut self) -> Option<(Functor, u8)> {
        let token = self.peek();
        let text = if self.prolog() && self.text(token) == "mod" { "%" } else { self.text(token) };
        INFIX.iter().find(|(spelling, ..)| *spelling == text).map(|&(_, functor, precedence)| (functor, precedence))
    }

    fn binary(&mut self, loosest: u8) -> Result<Expression, Error> {
        let first = self.peek();
        let mut left = self.operand_of(Self::operand)?;
        while let Some((functor, precedence)) = self.infix()
            && precedence >= loosest
        {
            if self.take().kind == Kind::Mark(b'/') && self.prolog() && self.touching(0, Kind::Mark(b'/')) {
                self.take();
            }
            let right = self.operand_of(|parser| parser.binary(precedence + u8::from(functor != Functor::Power)))?;
            left = self.node(Form::Call(functor, vec![left, right]), first)?;
        }
        Ok(left)
    }

    pub(super) fn node(&self, form: Form, first: Token) -> Result<Expression, Error> {
        let mut node = Expression::leaf(form, self.place_from(first));
        let mut below = node.operands().iter().map(|operand| operand.height).max().unwrap_or(0);
        if let Form::Aggregate(aggregate) = &node.form {
            aggregate.walk(&mut |part| {
                if let Node::Expression(part) = part {
                    below = below.max(part.height + AGGREGATE_HEIGHT - 1);
                }
            });
        }
        node.height = below + 1;
        if node.height > MAX_NESTING { Err(self.too_deep(first)) } else { Ok(node) }
    }

    fn operand(&mut self) -> Result<Expression, Error> {
        let first = self.peek();
        self.refuse_bodiless_aggregate()?;
        let form = if let Some(constant) = self.constant()? {
            constant
        } else if let Some(&(_, functor)) = PREFIX.iter().find(|(spelling, _)| self.eat(spelling)) {
            Form::Call(functor, vec![self.binary(PREFIX_PRECEDENCE)?])
        } else if self.eat("(") {
            let in_target = std::mem::take(&mut self.in_target);
            let inner = self.expression()?;
            self.in_target = in_target;
            return self.expect(")").map(|()| inner);
        } else if self.eat("[") {
            Form::Record(None, self.arguments("]")?)
        } else if self.eat("$") {
            self.branch()?
        } else if let Some(aggregator) = self.sees_aggregator() {
            self.aggregate(aggregator)?
        } else {
            self.named(first)?
        };
        self.node(form, first)
    }

    /// Parses what follows a `$`, which is a branch of an algebraic type. A `$` alone means `autoinc()`.
    fn branch(&mut self) -> Result<Form, Error> {
        if self.peek().kind != Kind::Word || self.infix().is_some() {
            return Ok(Form::Counter);
        }
        let name = self.mention("the name of a branch")?.name;
        Ok(Form::Record(Some(name), if self.eat("(") { self.arguments(")")? } else { Vec::new() }))
    }

    /// Parses a variable or a call.
    fn named(&mut self, first: Token) -> Result<Form, Error> {
        if self.sees("@@") {
            let advice =
                "the aggregates are `count`, `sum`, `min`, `max` and `mean`; any other fold is a recursive rule";
            return Err(self.unsupported(first, "a user-defined aggregate", advice));
        }
        if self.eat("@") {
            let name = self.mention("the name of a functor")?;
            self.expect("(")?;
            return Ok(Form::UserCall(Box::new(name), self.arguments(")")?));
        }
        self.expect_kind(Kind::Word, "a variable or a value")?;
        if !self.eat("(") {
            return Ok(if self.text(first) == "_" { Form::Any } else { Form::Variable(self.text(first).into()) });
        }
        if self.text(first) == "as" {
            let operand = self.expression()?;
            self.expect(",")?;
            let cast = Form::Cast(Box::new(operand), self.mention("a type")?);
            return self.expect(")").map(|()| cast);
        }
        let arguments = self.arguments(")")?;
        let remark = self.sees("%");
        self.call(first, arguments).map_err(|error| {
            if remark {
                error.note("`%` is the remainder; for it to start a comment, pass --syntax prolog")
            } else {
                error
            }
        })
    }

    /// Whether the next word is a keyword that starts a longer operand: an aggregator, `bnot` or `lnot`.
    pub(super) fn sees_keyword_operand(&mut self) -> bool {
        self.sees_aggregator().is_some() || self.sees("bnot") || self.sees("lnot")
    }

    /// The aggregator that comes next, if it starts an aggregate. The names of aggregators are not reserved, so one
    /// starts an aggregate only if a target and a colon follow, or for `count` a colon alone.
    pub(super) fn sees_aggregator(&mut self) -> Option<Aggregator> {
        let &(_, aggregator) = AGGREGATORS.iter().find(|(spelling, _)| self.sees(spelling))?;
        let mut distance = 1;
        loop {
            distance = match self.ahead(distance).kind {
                Kind::Mark(b':') if self.touching(distance + 1, Kind::Mark(b'-')) => return None,
                Kind::Mark(b':') => {
                    return ((distance == 1) == (aggregator == Aggregator::Count)).then_some(aggregator);
                }
                Kind::Mark(b'(') if distance == 1 && self.has_comma(1) => return None,
                Kind::Mark(b'(') => self.past_brackets(distance),
                Kind::Mark(b'+' | b'-' | b'*' | b'/' | b'%' | b'^' | b'@')
                | Kind::Word
                | Kind::Number
                | Kind::Quoted
                    if distance < 64 * MAX_NESTING =>
                {
                    distance + 1
                }
                _ => return None,
            };
        }
    }

    /// Whether the parentheses that open at `distance` hold a comma outside any inner brackets.
    pub(super) fn has_comma(&mut self, mut distance: usize) -> bool {
        distance += 1;
        loop {
            distance = match self.ahead(distance).kind {
                Kind::Mark(b',') => return true,
                Kind::Mark(b')') | Kind::End => return false,
                Kind::Mark(b'(' | b'[' | b'{') => self.past_brackets(distance),
                _ => distance + 1,
            };
        }
    }

    fn aggregate(&mut self, aggregator: Aggregator) -> Result<Form, Error> {
        self.take();
        let in_target = std::mem::replace(&mut self.in_target, true);
        let target = if aggregator == Aggregator::Count { None } else { Some(self.expression()?) };
        self.in_target = false;
        self.expect(":")?;
        let body = if self.eat("{") {
            let body = self.nested(Self::body)?;
            self.expect("}").map(|()| body)?
        } else {
            vec![Formula::Atom(self.nested(Self::atom)?)]
        };
        self.in_target = in_target;
        Ok(Form::Aggregate(Box::new(Aggregate { aggregator, target, body })))
    }
}
