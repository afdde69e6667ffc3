//! The parts of a body that get a store of their own. Whatever the data, such a store is no larger than one of the
//! relations that it reads.
//!
//! - A negated atom with wildcards is stored without those columns, so that testing it is one lookup. So is an atom
//!   with wildcards in an aggregate, where a wildcard does not tell members apart.
//! - An atom with wildcards that only tests what another atom binds is stored in the same way. That store takes the
//!   place of an index, and a change to one of many facts with the same key then has no further effect.
//! - Literals that share no variable with the rest of the rule are stored as one fact without columns.
//!
//! Whether any other intermediate result pays depends on the data, and is left to the join.

use petgraph::unionfind::UnionFind;
use tidelog_dataflows::plan::{Atom, Condition, Role, Term, Variable};

use super::draft::{Body, Draft, Store, positive, terms_of};
use super::lower::Lowering;

/// Whether parts of a body may be stored merely for speed. A stored part takes a round of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Freedom {
    None,
    Full,
}

impl Lowering<'_> {
    /// Stores what `body` gives for `head`, and returns the atom that reads it.
    pub fn part(&mut self, head: Vec<Term>, body: Body, freedom: Freedom) -> Atom {
        let drafts = vec![self.finish(Draft::new(Role::Fact, head.clone(), body), freedom)];
        positive(self.store(Store::Part { arity: head.len(), grouping: None, drafts }), head)
    }

    /// Simplifies a draft, and moves into stores of their own the parts that need one or that `freedom` allows.
    pub fn finish(&mut self, mut draft: Draft, freedom: Freedom) -> Draft {
        draft.unify();
        draft.renumber();
        if draft.role != Role::Member {
            use_wildcards(&mut draft);
        }
        if freedom == Freedom::Full {
            self.store_disconnected_parts(&mut draft);
        }
        for at in 0..draft.body.atoms.len() {
            let atom = &draft.body.atoms[at];
            let must = atom.is_negated || draft.role == Role::Member;
            if atom.terms.contains(&Term::Any) && (must || freedom == Freedom::Full && only_tests(&draft.body, at)) {
                let mut kept: Vec<Variable> = Vec::new();
                atom.variables().for_each(|variable| kept.extend((!kept.contains(&variable)).then_some(variable)));
                let source = Body { atoms: vec![Atom { is_negated: false, ..atom.clone() }], conditions: Vec::new() };
                draft.body.atoms[at] =
                    Atom { is_negated: atom.is_negated, ..self.part(terms_of(kept), source, Freedom::None) };
            }
        }
        draft.renumber();
        draft
    }

    /// Stores each group of literals that shares no variable with the head or the rest of the body, as a fact without
    /// columns.
    fn store_disconnected_parts(&mut self, draft: &mut Draft) {
        // The last element of the union-find stands for the head.
        let (mut linked, head) = (UnionFind::new(draft.variables + 1), draft.variables);
        let in_head = draft.head.iter().filter_map(|term| term.variable()).chain([head]).collect();
        let in_atoms = draft.body.atoms.iter().map(|atom| atom.variables().collect());
        for variables in in_atoms.chain(draft.body.conditions.iter().map(Condition::variables)).chain([in_head]) {
            let variables: Vec<Variable> = variables;
            variables.iter().for_each(|&variable| _ = linked.union(variables[0], variable));
        }
        let of_atom = |atom: &Atom| atom.variables().next().map(|variable| linked.find(variable));
        let of_condition = |condition: &Condition| condition.variables().first().map(|&variable| linked.find(variable));
        let mut apart = Vec::from_iter(draft.body.atoms.iter().filter(|atom| !atom.is_negated).filter_map(of_atom));
        apart.sort_unstable();
        apart.dedup();
        if apart.len() < 2 {
            return;
        }
        for component in apart.into_iter().filter(|&component| component != linked.find(head)) {
            let atoms = draft.body.atoms.extract_if(.., |atom| of_atom(atom) == Some(component)).collect();
            let conditions = draft.body.conditions.extract_if(.., |own| of_condition(own) == Some(component)).collect();
            draft.body.atoms.push(self.part(Vec::new(), Body { atoms, conditions }, Freedom::Full));
        }
    }
}

/// Puts a wildcard for each variable of an atom that occurs nowhere else.
fn use_wildcards(draft: &mut Draft) {
    let mut uses = vec![0; draft.variables];
    draft.terms_mut().filter_map(|term| term.variable()).for_each(|variable| uses[variable] += 1);
    let terms = draft.body.atoms.iter_mut().flat_map(|atom| &mut atom.terms);
    terms.filter(|term| term.variable().is_some_and(|variable| uses[variable] == 1)).for_each(|term| *term = Term::Any);
}

/// Whether the atom at `at` only tests: the body has another positive atom, and either that atom has all its variables,
/// or it has at most one variable.
fn only_tests(body: &Body, at: usize) -> bool {
    let own = Vec::from_iter(body.atoms[at].variables());
    let mut others = body.atoms.iter().enumerate().filter(|&(other, atom)| other != at && !atom.is_negated);
    others
        .any(|(_, other)| own.len() <= 1 || own.iter().all(|&variable| other.terms.contains(&Term::Variable(variable))))
}
