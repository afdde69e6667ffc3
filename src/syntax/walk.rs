//! Walks that meet every atom and expression of a tree, at any depth and in any scope, each before its parts.

use super::tree::{Aggregate, Atom, Clause, Expression, Form, Formula, Statement};

pub enum Node<A, E> {
    Atom(A),
    Expression(E),
}

pub type Meet<'m, 'a> = &'m mut dyn FnMut(Node<&'a Atom, &'a Expression>);
pub type Change<'m> = &'m mut dyn FnMut(Node<&mut Atom, &mut Expression>);

impl Expression {
    pub fn walk<'a>(&'a self, meet: Meet<'_, 'a>) {
        meet(Node::Expression(self));
        if let Form::Aggregate(aggregate) = &self.form {
            aggregate.walk(meet);
        }
        self.operands().iter().for_each(|operand| operand.walk(meet));
    }

    pub fn walk_mut(&mut self, change: Change) {
        change(Node::Expression(self));
        if let Form::Aggregate(aggregate) = &mut self.form {
            aggregate.walk_mut(change);
        }
        self.operands_mut().iter_mut().for_each(|operand| operand.walk_mut(change));
    }
}

impl Aggregate {
    pub fn walk<'a>(&'a self, meet: Meet<'_, 'a>) {
        self.target.iter().for_each(|target| target.walk(meet));
        self.body.iter().for_each(|formula| formula.walk(meet));
    }

    pub fn walk_mut(&mut self, change: Change) {
        self.target.iter_mut().for_each(|target| target.walk_mut(change));
        self.body.iter_mut().for_each(|formula| formula.walk_mut(change));
    }
}

impl Atom {
    pub fn walk<'a>(&'a self, meet: Meet<'_, 'a>) {
        meet(Node::Atom(self));
        self.arguments.iter().for_each(|argument| argument.walk(meet));
    }

    pub fn walk_mut(&mut self, change: Change) {
        change(Node::Atom(self));
        self.arguments.iter_mut().for_each(|argument| argument.walk_mut(change));
    }
}

impl Formula {
    pub fn walk<'a>(&'a self, meet: Meet<'_, 'a>) {
        match self {
            Formula::Atom(atom) => atom.walk(meet),
            Formula::Not(inner) => inner.walk(meet),
            Formula::Compare(_, sides) => sides.iter().for_each(|side| side.walk(meet)),
            Formula::Group(group) => group.iter().flatten().for_each(|part| part.walk(meet)),
        }
    }

    pub fn walk_mut(&mut self, change: Change) {
        match self {
            Formula::Atom(atom) => atom.walk_mut(change),
            Formula::Not(inner) => inner.walk_mut(change),
            Formula::Compare(_, sides) => sides.iter_mut().for_each(|side| side.walk_mut(change)),
            Formula::Group(group) => group.iter_mut().flatten().for_each(|part| part.walk_mut(change)),
        }
    }
}

impl Clause {
    pub fn walk<'a>(&'a self, meet: Meet<'_, 'a>) {
        self.head.walk(meet);
        self.dominator.iter().for_each(|atom| atom.walk(meet));
        self.body.iter().for_each(|formula| formula.walk(meet));
    }

    pub fn walk_mut(&mut self, change: Change) {
        self.head.walk_mut(change);
        self.dominator.iter_mut().for_each(|atom| atom.walk_mut(change));
        self.body.iter_mut().for_each(|formula| formula.walk_mut(change));
    }

    pub fn atoms<'a>(&'a self, mut meet: impl FnMut(&'a Atom)) {
        self.walk(&mut |node| {
            if let Node::Atom(atom) = node {
                meet(atom);
            }
        });
    }
}

impl Statement {
    pub fn walk_mut(&mut self, change: Change) {
        match self {
            Statement::Clause(clause) => clause.walk_mut(change),
            Statement::Query(atom) => atom.walk_mut(change),
            Statement::Component(component) => component.body.iter_mut().for_each(|inner| inner.walk_mut(change)),
            _ => {}
        }
    }
}
