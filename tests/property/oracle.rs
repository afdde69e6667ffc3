//! Evaluation from scratch. It shares no code with tidelog.
//!
//! Every component goes in waves: derive from what is present, admit in ascending order, subsume, and stop at a limit.
//! Without choice, subsumption, counter or limit, that is naive evaluation.

use std::collections::BTreeSet;

use crate::matching::{self, dominates, heads};
use crate::model::{Atom, Database, Datum, Fact, Formula, Literal, Program, Rule, Term, facts_of};

/// The relation in which the matches of the one rule with a counter are numbered.
const NUMBERED: usize = 99;

/// Relations that depend on each other.
pub type Component = BTreeSet<usize>;

/// All facts, or `None` if the rules are not stratified.
pub fn evaluate(program: &Program, base: &Database, relations: usize) -> Option<Database> {
    matching::restart();
    let mut rules: Vec<Rule> = program.rules.iter().flat_map(without_counter).collect();
    rules.extend(program.rules.iter().filter_map(implied_subsumption));
    rules.extend(program.equivalences.iter().flat_map(|&relation| closure(relation)));
    let program = Program { rules, ..program.clone() };
    let mut facts = Database::new();
    for component in components(&program.rules, relations)? {
        let own = || program.rules.iter().filter(|rule| component.contains(&rule.head.relation));
        let thresholds = own().flat_map(|rule| &rule.body).filter(|literal| matches!(literal, Literal::AtLeast { .. }));
        let is_running = thresholds.flat_map(Literal::reads).any(|(read, _)| component.contains(&read));
        if is_running && own().any(|rule| rule.dominator.is_some()) {
            return None;
        }
        complete(&component, &program, base, &mut facts);
    }
    facts.retain(|fact| fact.0 != NUMBERED);
    Some(facts)
}

fn pair(relation: usize, first: usize, second: usize) -> Atom {
    Atom { relation, terms: vec![Term::Variable(first), Term::Variable(second)] }
}

/// The subsumptive clause that `min` or `max` in the second of two columns stands for.
fn implied_subsumption(rule: &Rule) -> Option<Rule> {
    let test = Literal::Compare(if rule.best?.1 { ">" } else { "<" }, Formula::variable(2), Formula::variable(1));
    Some(Rule {
        dominator: Some(pair(rule.head.relation, 0, 2)),
        ..Rule::new(pair(rule.head.relation, 0, 1), vec![test])
    })
}

/// The rules that make a relation symmetric and transitive.
fn closure(relation: usize) -> [Rule; 2] {
    let reads = |first, second| Literal::Atom(pair(relation, first, second));
    [vec![reads(1, 0)], vec![reads(0, 2), reads(2, 1)]].map(|body| Rule::new(pair(relation, 0, 1), body))
}

/// Each comes after those that it reads. `None` if one reads itself under a negation or an aggregate.
pub fn components(rules: &[Rule], relations: usize) -> Option<Vec<Component>> {
    let reads = |rule: &Rule| rule.body.iter().flat_map(Literal::reads).collect::<Vec<_>>();
    let edges: Vec<(usize, (usize, bool))> =
        rules.iter().flat_map(|rule| reads(rule).into_iter().map(|read| (rule.head.relation, read))).collect();
    let below = |relation: usize| {
        let mut below = Component::from([relation]);
        while let Some((_, (read, _))) =
            edges.iter().find(|(head, (read, _))| below.contains(head) && !below.contains(read))
        {
            below.insert(*read);
        }
        below
    };
    if edges.iter().any(|&(head, (read, is_under))| is_under && below(read).contains(&head)) {
        return None;
    }
    let all: Vec<(usize, Component)> =
        (0..relations).chain([NUMBERED]).map(|relation| (relation, below(relation))).collect();
    let peers = |own: &Component| all.iter().filter(|(_, other)| other == own).map(|(relation, _)| *relation).collect();
    let by_height: BTreeSet<(usize, Component)> = all.iter().map(|(_, own)| (own.len(), peers(own))).collect();
    Some(by_height.into_iter().map(|(_, component)| component).collect())
}

/// Whether two facts cannot both be chosen.
pub fn clash(program: &Program, a: &Fact, b: &Fact) -> bool {
    let mut domains = program.domains.iter().filter(|(relation, _)| [a.0, b.0] == [*relation; 2]);
    domains.any(|(_, columns)| columns.iter().all(|&column| a.1[column] == b.1[column]))
}

fn complete(component: &Component, program: &Program, base: &Database, facts: &mut Database) {
    let own = program.rules.iter().filter(|rule| component.contains(&rule.head.relation));
    let (subsumptions, rules): (Vec<&Rule>, Vec<&Rule>) = own.partition(|rule| rule.dominator.is_some());
    let (mut considered, mut admitted) = (Database::new(), Database::new());
    loop {
        let mut candidates: Database = rules.iter().flat_map(|rule| heads(rule, facts)).collect();
        candidates.extend(base.iter().filter(|fact| component.contains(&fact.0)).cloned());
        candidates.retain(|fact| considered.insert(fact.clone()));
        if candidates.is_empty() {
            return;
        }

        let mut wave = Database::new();
        for mut fact in candidates {
            if fact.0 == NUMBERED {
                fact.1.push(Datum::Number(facts_of(&admitted, NUMBERED).count() as i64));
            }
            let chooses = program.domains.iter().any(|(relation, _)| *relation == fact.0);
            if !chooses || !admitted.iter().any(|other| clash(program, &fact, other)) {
                admitted.insert(fact.clone());
                wave.insert(fact);
            }
        }
        facts.extend(wave.iter().cloned());

        let is_dominated = |fact: &Fact, rivals: &Database, facts: &Database| {
            let mut rules = subsumptions.iter().filter(|rule| rule.head.relation == fact.0);
            rules.any(|rule| facts_of(rivals, fact.0).any(|rival| dominates(rule, rival, fact, facts)))
        };
        let (beaten, survivors): (Database, Database) =
            wave.into_iter().partition(|fact| is_dominated(fact, facts, facts));
        facts.retain(|fact| !beaten.contains(fact));
        let older = facts.difference(&survivors);
        let beaten: Database = older.filter(|fact| is_dominated(fact, &survivors, facts)).cloned().collect();
        facts.retain(|fact| !beaten.contains(fact));

        let mut limits = program.limits.iter().filter(|(relation, _)| component.contains(relation));
        if limits.any(|&(relation, size)| facts_of(facts, relation).count() >= size) {
            return;
        }
    }
}

/// A rule with a counter as two: one that lists its matches, and one that reads them with their numbers. They are
/// the facts of its first atom, since a second one binds nothing that is used.
fn without_counter(rule: &Rule) -> Vec<Rule> {
    let Some((Literal::Counter(result), atoms)) = rule.body.split_last() else { return vec![rule.clone()] };
    let matched = Atom { relation: NUMBERED, terms: (0..2).map(Term::Variable).collect() };
    let numbered = Atom { relation: NUMBERED, terms: [&matched.terms[..], &[Term::Variable(result + 1)]].concat() };
    let body = vec![Literal::Atom(numbered), Literal::Let(*result, Formula::variable(result + 1).modulo(5))];
    vec![Rule::new(matched, atoms.to_vec()), Rule::new(rule.head.clone(), body)]
}
