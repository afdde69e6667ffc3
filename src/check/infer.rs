//! Type inference. It gives every expression of a rule one kind of value, as Soufflé does, and writes the result into
//! the rule's constants, sums and casts.
//!
//! A variable that takes its values from an undeclared relation may hold anything, even a different kind in each fact.
//! Such a variable is *untyped*: its uses share no class, so each of them is typed alone. The same
//! goes for the operands of arithmetic on XSD literals; see [`literals`](super::literals).

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Catalog, Domain, Slot};
use super::literals::{Literals, Open};
use super::scope::selects;
use super::signatures::signature;
use super::unify::{ANY, BRANCH, FLOAT, NUMBER, NUMERIC, RECORD, SCALAR, SYMBOL, UNSIGNED};
use super::unify::{Class, Classes, Kinds, Knowledge};
use super::{count, fault, names};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::ir::{Aggregator, Comparison, Filter, Functor, Name, Value};
use crate::model::schema::Type;
use crate::model::suggest::Suggest;
use crate::syntax::tree::{Atom, Expression, Form, Formula};
use crate::syntax::walk::Node;

/// A record whose fields wait for its type to be known, or a branch that no type declares.
struct Pending {
    class: Class,
    branch: Option<Name>,
    fields: Vec<(Class, Place)>,
    place: Place,
}

pub struct Types<'a> {
    catalog: &'a Catalog,
    classes: Classes,
    variables: FxHashMap<Name, Class>,
    untyped: FxHashSet<Name>,
    pending: Vec<Pending>,
    /// For each cast: the class of its operand, the type that it casts to, and its place.
    casts: Vec<(Class, Knowledge, Place)>,
    literals: Literals,
    open: Open,
}

impl<'a> Types<'a> {
    pub fn infer(catalog: &'a Catalog, head: &mut Atom, body: &mut [Formula]) -> Result<Types<'a>, Error> {
        let (classes, variables, untyped) = (Classes::default(), FxHashMap::default(), untyped(catalog, head, body));
        let (literals, (pending, casts, open)) = (Literals::of(catalog, head, body), Default::default());
        let mut types = Types { catalog, classes, variables, untyped, pending, casts, literals, open };
        types.body(body)?;
        types.atom(head)?;
        types.resolve_records()?;
        types.open.keep_symbols(&mut types.classes, types.casts.iter().map(|(operand, ..)| *operand))?;
        types.resolve_casts()?;
        types.open.settle(&mut types.classes)?;
        Ok(types)
    }

    /// Converts the result of arithmetic on literals to the kind that its place needs. It comes before [`Types::apply`].
    pub fn convert(&mut self, node: Node<&mut Atom, &mut Expression>) {
        if let Node::Expression(expression) = node {
            self.open.convert(expression, &mut self.classes);
        }
    }

    /// Writes what was inferred into an expression. A cast that changes no kind is dropped.
    pub fn apply(&mut self, node: Node<&mut Atom, &mut Expression>) {
        let Node::Expression(expression) = node else { return };
        let kind = self.classes.kind(expression.class);
        while let Form::Cast(operand, _) = &mut expression.form {
            let mut operand = std::mem::replace(&mut **operand, Expression::leaf(Form::Any, expression.place.clone()));
            let mut from = self.classes.kind(operand.class);
            if from & NUMERIC == 0 && kind & NUMERIC != 0 {
                let place = operand.place.clone();
                let class = self.class(NUMBER);
                (operand, from) =
                    (Expression { class, ..Expression::leaf(Form::Call(Functor::Ord, vec![operand]), place) }, NUMBER);
            }
            let functor = match kind {
                _ if from == kind && !is_untyped(&operand, &self.untyped) => None,
                NUMBER => Some(Functor::AsNumber),
                UNSIGNED => Some(Functor::AsUnsigned),
                FLOAT => Some(Functor::AsFloat),
                _ => None,
            };
            expression.form = match functor {
                Some(functor) => Form::Call(functor, vec![operand]),
                None => operand.form,
            };
        }
        match (&mut expression.form, kind) {
            (Form::UserCall(name, arguments), _) => {
                let declared = self.catalog.functor(name).expect("it was found when it was typed");
                expression.form = Form::Call(declared.functor, std::mem::take(arguments));
            }
            (Form::Constant(value), _) => match (&*value, kind) {
                (&Value::Number(number), UNSIGNED) => *value = Value::Unsigned(number as u64),
                (&Value::Number(number), FLOAT) => *value = Value::Float(number as f64),
                (&Value::Unsigned(number), FLOAT) => *value = Value::Float(number as f64),
                _ => {}
            },
            (Form::Aggregate(sum), UNSIGNED) if sum.aggregator == Aggregator::Sum => {
                sum.aggregator = Aggregator::SumUnsigned
            }
            (Form::Aggregate(sum), FLOAT) if sum.aggregator == Aggregator::Sum => sum.aggregator = Aggregator::SumFloat,
            _ => {}
        }
    }

    /// Whether the kind of every operand is known, so that no functor can meet a wrong one.
    pub fn is_typed(&self) -> bool {
        self.untyped.is_empty() && self.open.is_empty()
    }

    fn knowledge(&self, kind: &Type) -> Knowledge {
        match kind {
            Type::Any => Knowledge::new(ANY, None),
            Type::Number => Knowledge::new(NUMBER, None),
            Type::Unsigned => Knowledge::new(UNSIGNED, None),
            Type::Float => Knowledge::new(FLOAT, None),
            Type::Symbol => Knowledge::new(SYMBOL, None),
            Type::Compound(name) => Knowledge::new(
                if self.catalog.records.contains_key(name) { RECORD } else { BRANCH },
                Some(name.clone()),
            ),
        }
    }

    fn class(&mut self, kinds: Kinds) -> Class {
        self.classes.add(Knowledge::new(kinds, None))
    }

    /// Types an expression in a class of its own, which must be of one of `kinds`. Returns that class.
    fn alone(&mut self, expression: &mut Expression, kinds: Kinds) -> Result<Class, Error> {
        let class = self.class(kinds);
        self.expression(expression, class).map(|()| class)
    }

    fn fill(&mut self, slots: &[Slot], expressions: &mut [Expression]) -> Result<(), Error> {
        slots.iter().zip(expressions).try_for_each(|(slot, expression)| self.within(&slot.domain, expression))
    }

    fn within(&mut self, domain: &Domain, expression: &mut Expression) -> Result<(), Error> {
        let class = self.classes.add(self.knowledge(&domain.kind));
        self.expression(expression, class)
    }

    fn atom(&mut self, atom: &mut Atom) -> Result<(), Error> {
        match self.catalog.relations.get(&atom.relation.name) {
            Some(declared) if declared.slots.len() != atom.arguments.len() => {
                Err(names::wrong_arity(atom, declared.slots.len()).at(&declared.name.place, "declared here"))
            }
            Some(declared) => self.fill(&declared.slots, &mut atom.arguments),
            None => atom.arguments.iter_mut().try_for_each(|argument| self.alone(argument, ANY).map(drop)),
        }
    }

    /// Types a body. Atoms go first, so that an error blames the use of a variable and not the declared column that
    /// binds it.
    fn body(&mut self, body: &mut [Formula]) -> Result<(), Error> {
        let (atoms, others): (Vec<_>, Vec<_>) =
            body.iter_mut().partition(|formula| matches!(formula, Formula::Atom(_)));
        atoms.into_iter().chain(others).try_for_each(|formula| self.formula(formula))
    }

    fn formula(&mut self, formula: &mut Formula) -> Result<(), Error> {
        match formula {
            Formula::Atom(atom) => self.atom(atom),
            Formula::Not(inner) => self.formula(inner),
            Formula::Group(_) => Ok(()),
            Formula::Compare(comparison, sides) => self.comparison(*comparison, sides),
        }
    }

    fn comparison(&mut self, comparison: Comparison, sides: &mut [Expression; 2]) -> Result<(), Error> {
        let kinds = match comparison {
            Comparison::Equal | Comparison::NotEqual => ANY,
            Comparison::Less | Comparison::LessOrEqual => SCALAR,
            _ => SYMBOL,
        };
        let is_constant = |side: &Expression| matches!(side.form, Form::Constant(_));
        let apart = sides.iter().any(is_constant) && sides.iter().any(|side| is_untyped(side, &self.untyped));
        let apart = apart || kinds == SCALAR && sides.iter().any(|side| self.literals.may_be(side));
        let [a, b] = sides;
        let (first, second) = if is_constant(a) { (b, a) } else { (a, b) };
        let class = self.alone(first, kinds)?;
        if apart { self.alone(second, kinds).map(drop) } else { self.expression(second, class) }
    }

    fn expression(&mut self, expression: &mut Expression, class: Class) -> Result<(), Error> {
        if self.literals.is_open(expression) {
            return self.open_expression(expression, class);
        }
        expression.class = class;
        let Expression { form, place, .. } = expression;
        let is = |types: &mut Self, kinds| types.classes.narrow(class, Knowledge::new(kinds, None), place);
        match form {
            Form::Any | Form::Prefixed { .. } => Ok(()),
            Form::Variable(name) if self.untyped.contains(name) => Ok(()),
            Form::Variable(name) => match *self.variables.entry(name.clone()).or_insert(class) {
                first if first == class => is(self, ANY),
                other => self.classes.merge(class, other, place),
            },
            Form::Constant(value) => is(self, literal_kinds(value)),
            Form::Call(Functor::Filter(Filter::Test(comparison)), sides) => {
                self.comparison(*comparison, sides.as_mut_slice().try_into().expect("a test has two sides"))
            }
            Form::Call(functor, operands) => {
                let (result, operand_kinds) = signature(*functor);
                is(self, result)?;
                operands.iter_mut().enumerate().try_for_each(|(at, operand)| match operand_kinds {
                    [] => self.expression(operand, class),
                    _ => self.operand(operand, operand_kinds[at.min(operand_kinds.len() - 1)]).map(drop),
                })
            }
            Form::UserCall(name, arguments) => {
                let declared = self.catalog.functor(name)?;
                if declared.parameters.len() != arguments.len() {
                    let (wanted, given) = (count(declared.parameters.len(), "argument"), arguments.len());
                    let error = fault(place, format!("the functor `{name}` takes {wanted}, not {given}"));
                    return Err(error.at(&declared.name.place, "declared here"));
                }
                self.classes.narrow(class, self.knowledge(&declared.result.kind), place)?;
                declared
                    .parameters
                    .iter()
                    .zip(arguments)
                    .try_for_each(|(domain, argument)| self.within(domain, argument))
            }
            Form::Counter => is(self, NUMBER),
            Form::Range(arguments) => {
                is(self, NUMERIC)?;
                arguments.iter_mut().try_for_each(|argument| self.expression(argument, class))?;
                let is_open = arguments.iter().any(|argument| self.literals.is_open(argument));
                if is_open && self.classes.known(class).kinds & NUMBER != 0 { is(self, NUMBER) } else { Ok(()) }
            }
            Form::Cast(operand, to) => {
                let target = self.knowledge(&self.catalog.domain(to)?.kind);
                self.classes.narrow(class, target.clone(), place)?;
                let operand = self.alone(operand, ANY)?;
                self.casts.push((operand, target, place.clone()));
                Ok(())
            }
            Form::Record(branch, fields) => self.record(branch, fields, class, place),
            Form::Aggregate(aggregate) => {
                self.body(&mut aggregate.body)?;
                match (&mut aggregate.target, aggregate.aggregator) {
                    (None, _) => is(self, NUMBER),
                    (Some(target), Aggregator::Mean) => self.alone(target, NUMERIC).and_then(|_| is(self, FLOAT)),
                    (Some(target), aggregator) => {
                        let members = self.alone(target, if selects(aggregator) { SCALAR } else { NUMERIC })?;
                        self.classes.merge(class, members, place)
                    }
                }
            }
        }
    }

    /// Like [`Types::alone`], but where any number would do, so does a literal.
    fn operand(&mut self, operand: &mut Expression, kinds: Kinds) -> Result<Class, Error> {
        self.alone(operand, if kinds == NUMERIC && self.literals.may_be(operand) { SCALAR } else { kinds })
    }

    /// Types an expression whose result takes whatever kind `class` comes to have.
    fn open_expression(&mut self, expression: &mut Expression, class: Class) -> Result<(), Error> {
        let operands = match &mut expression.form {
            Form::Call(functor, operands) => {
                let (result, listed) = signature(*functor);
                let kinds = listed.first().copied().unwrap_or(result | NUMERIC);
                operands.iter_mut().map(|operand| self.operand(operand, kinds)).collect::<Result<_, _>>()?
            }
            Form::Aggregate(aggregate) => {
                self.body(&mut aggregate.body)?;
                aggregate.target.iter_mut().map(|target| self.alone(target, SCALAR)).collect::<Result<_, _>>()?
            }
            _ => unreachable!("only calls and aggregates are open"),
        };
        expression.class = self.class(SCALAR);
        self.open.add(expression, operands);
        self.classes.merge(class, expression.class, &expression.place)
    }

    fn record(
        &mut self,
        branch: &Option<Name>,
        fields: &mut [Expression],
        class: Class,
        place: &Place,
    ) -> Result<(), Error> {
        if let Some((name, declared)) = branch.as_ref().and_then(|name| self.catalog.branches.get_key_value(name)) {
            self.classes.narrow(class, Knowledge::new(BRANCH, Some(declared.of.clone())), place)?;
            same_length(&format!("the branch `{name}`"), declared.slots.len(), fields.len(), place)?;
            return self.fill(&declared.slots, fields);
        }
        self.classes.narrow(class, Knowledge::new(if branch.is_some() { BRANCH } else { RECORD }, None), place)?;
        let fields = fields.iter_mut().map(|field| Ok((self.alone(field, ANY)?, field.place.clone())));
        let fields = fields.collect::<Result<_, Error>>()?;
        self.pending.push(Pending { class, branch: branch.clone(), fields, place: place.clone() });
        Ok(())
    }

    /// Gives the fields of each record the types that its own type declares, or else those of a record equal to it.
    fn resolve_records(&mut self) -> Result<(), Error> {
        let mut pending = std::mem::take(&mut self.pending);
        loop {
            let (before, mut waiting) = (pending.len(), Vec::<Pending>::new());
            let mut shapes = FxHashMap::default();
            for record in pending.into_iter().rev() {
                if let Some(name) = self.classes.known(record.class).compound.clone() {
                    self.resolve_record(&record, &name)?;
                    continue;
                }
                let shape = (self.classes.root(record.class), record.branch.clone(), record.fields.len());
                match waiting.get(*shapes.entry(shape).or_insert(waiting.len())) {
                    None => waiting.push(record),
                    Some(twin) => {
                        let mut pairs = twin.fields.iter().zip(&record.fields);
                        pairs.try_for_each(|((wanted, _), (actual, place))| {
                            self.classes.merge(*wanted, *actual, place)
                        })?;
                    }
                }
            }
            if waiting.len() == before {
                return Ok(());
            }
            pending = waiting;
        }
    }

    fn resolve_record(&mut self, record: &Pending, of: &Name) -> Result<(), Error> {
        if let Some(branch) = &record.branch {
            let error = fault(&record.place, format!("`{branch}` is not a branch of the type `{of}`"));
            return Err(error.suggest(branch, self.catalog.branches.keys().map(|name| &**name)));
        }
        let slots = &self.catalog.records[of];
        same_length(&format!("the record type `{of}`"), slots.len(), record.fields.len(), &record.place)?;
        slots.iter().zip(&record.fields).try_for_each(|(slot, (actual, place))| {
            let wanted = self.classes.add(self.knowledge(&slot.domain.kind));
            self.classes.merge(wanted, *actual, place)
        })
    }

    /// Checks the casts. An operand that may have the target's kind gets that kind, and a record of another type stays
    /// as it is. A cast between numeric kinds keeps the bits, and a cast of any other value to a numeric kind gives its
    /// `ord`.
    fn resolve_casts(&mut self) -> Result<(), Error> {
        for (operand, target, place) in std::mem::take(&mut self.casts) {
            let known = self.classes.known(operand);
            if known.kinds == RECORD && target.kinds == RECORD && known.compound.is_some() {
            } else if known.kinds & target.kinds != 0 {
                self.classes.narrow(operand, target, &place)?;
            } else if target.kinds & NUMERIC == 0 {
                let message = format!("`as` from {} to {} is not supported", known.describe(), target.describe());
                let advice =
                    "`to_string` writes a value as text; to undo `ord`, join with a relation that holds the value";
                return Err(Error::new(ErrorKind::Unsupported, message).at(&place, "").note(advice));
            }
        }
        Ok(())
    }
}

fn same_length(what: &str, wanted: usize, actual: usize, place: &Place) -> Result<(), Error> {
    if wanted == actual {
        Ok(())
    } else {
        Err(fault(place, format!("{what} has {}, not {actual}", count(wanted, "field"))))
    }
}

fn literal_kinds(value: &Value) -> Kinds {
    match *value {
        Value::Number(0..) => NUMERIC,
        Value::Number(_) => NUMBER | FLOAT,
        Value::Unsigned(number) if i64::try_from(number).is_err() => UNSIGNED | FLOAT,
        Value::Unsigned(_) => UNSIGNED,
        Value::Float(_) => FLOAT,
        Value::Symbol(_) | Value::Rdf(_) => SYMBOL,
        Value::Branch(..) => BRANCH,
        _ => RECORD,
    }
}

fn is_untyped(expression: &Expression, untyped: &FxHashSet<Name>) -> bool {
    let mut found = false;
    if !untyped.is_empty() {
        expression.walk(&mut |node| {
            found |= matches!(node, Node::Expression(Expression { form: Form::Variable(name), .. }) if untyped.contains(name));
        });
    }
    found
}

/// The variables that come from undeclared relations, directly or through equations, and fill no declared column.
fn untyped<'r>(catalog: &Catalog, head: &'r Atom, body: &'r [Formula]) -> FxHashSet<Name> {
    fn pattern<'a>(expression: &'a Expression, into: &mut Vec<&'a Name>) {
        match &expression.form {
            Form::Variable(name) => into.push(name),
            Form::Record(_, fields) => fields.iter().for_each(|field| pattern(field, into)),
            _ => {}
        }
    }
    let (mut typed, mut found, mut equations) = (Vec::new(), Vec::new(), Vec::new());
    let mut bodies = vec![body];
    let mut meet = |node: Node<&'r Atom, &'r Expression>| match node {
        Node::Atom(atom) => {
            if catalog.relations.contains_key(&atom.relation.name) {
                atom.arguments.iter().for_each(|argument| pattern(argument, &mut typed));
            }
        }
        Node::Expression(Expression { form: Form::Aggregate(aggregate), .. }) => bodies.push(&aggregate.body),
        Node::Expression(_) => {}
    };
    head.walk(&mut meet);
    body.iter().for_each(|formula| formula.walk(&mut meet));
    for formula in bodies.into_iter().flatten() {
        match formula {
            Formula::Atom(atom) if !catalog.relations.contains_key(&atom.relation.name) => {
                atom.arguments.iter().for_each(|argument| pattern(argument, &mut found));
            }
            Formula::Compare(Comparison::Equal, sides) => {
                equations.extend([(&sides[0], &sides[1]), (&sides[1], &sides[0])])
            }
            _ => {}
        }
    }
    let (typed, mut untyped): (FxHashSet<_>, _) = (typed.into_iter().collect(), FxHashSet::default());
    while !found.is_empty() {
        untyped.extend(found.drain(..).filter(|name| !typed.contains(name)).cloned());
        for (side, _) in equations.extract_if(.., |(_, other)| is_untyped(other, &untyped)) {
            pattern(side, &mut found);
        }
    }
    untyped
}
