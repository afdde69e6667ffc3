//! Looks for derivations over a copy of the base facts: top-down by subsumptive tabling, or bottom-up.
//!
//! Each row remembers the match that first gave it. That match used only rows that came earlier, so following these
//! causes always ends at base facts. Ordered components, and all that they read, are computed in full at the start.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Dictionary, Rows, Word};

use crate::check::given;
use crate::evaluators::reference::bottom_up::{Stratum, up_to_ordered};
use crate::evaluators::reference::clause::Clause;
use crate::evaluators::reference::database::{Cause, Database, TableId};
use crate::evaluators::reference::order::strata;
use crate::evaluators::reference::ordered::{Displacer, Waves};
use crate::evaluators::reference::tabling::Tabling;
use crate::evaluators::reference::template::{Template, sideways};
use crate::model::closure::as_transitivity;
use crate::model::error::Error;
use crate::model::facts::Facts;
use crate::model::ir::{Atom, Comparison, Expression, Literal, Name, Rule, Term};
use crate::model::names::{Role, is_made_up};
use crate::syntax::rule_sets::is_built_in;

/// The made-up relations that hold facts of the user's relation itself.
const PARTS: [Role; 4] = [Role::Step, Role::Link, Role::All, Role::Core];

pub type Fact = (Name, Vec<Word>);

/// A rule, and the words of its variables in one match of its body.
pub struct Derivation {
    pub rule: Arc<Rule>,
    pub words: Vec<Option<Word>>,
}

pub struct Search {
    pub database: Database,
    tabling: Tabling,
    /// For each transitive closure that `linearise` has rewritten, the linear rule that stands for its transitive rule.
    closures: FxHashMap<Name, Arc<Rule>>,
    waves: Vec<Waves>,
    probes: usize,
}

/// The rules and base facts on which a goal depends.
pub struct Dependencies {
    rules: Vec<Arc<Rule>>,
    base: Vec<(Name, Rows)>,
}

impl Dependencies {
    pub fn of(
        goal: &Atom,
        rules: &[Arc<Rule>],
        dictionary: &Dictionary,
        mut read_base: impl FnMut(&Name, usize) -> Result<Rows, Error>,
    ) -> Result<Dependencies, Error> {
        let (relations, rules) = relevant(goal, rules);
        // The facts are sorted, so that the proof does not depend on the order in which they came.
        let sorted = |rows| Facts::for_output(rows, dictionary.table(), 1).rows;
        let read = |(relation, arity)| read_base(&relation, arity).map(|rows| (relation, sorted(rows)));
        Ok(Dependencies { rules, base: relations.into_iter().map(read).collect::<Result<_, _>>()? })
    }

    pub fn has_built_in_rules(&self) -> bool {
        self.rules.iter().any(|rule| rule.origin.as_ref().is_some_and(is_built_in))
    }

    pub fn base_facts(&self) -> u64 {
        self.base.iter().map(|(_, rows)| rows.len as u64).sum()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    TopDown,
    /// Derives everything at the start.
    BottomUp,
}

impl Search {
    pub fn new(
        Dependencies { rules, base }: &Dependencies,
        direction: Direction,
        mut database: Database,
    ) -> Result<Search, Error> {
        let (mut searched, mut closures) = (Vec::new(), FxHashMap::default());
        for stratum in strata(rules) {
            match linearise(&stratum) {
                Some([steps, forwards, backwards]) => {
                    closures.insert(stratum[0].head.relation.clone(), backwards);
                    searched.extend([steps, forwards].concat());
                }
                None => searched.extend(stratum),
            }
        }
        for (relation, rows) in base {
            let holder = if closures.contains_key(relation) { steps_of(relation) } else { relation.clone() };
            let table = database.table(&holder, rows.width);
            rows.iter().for_each(|row| _ = database[table].insert(row));
        }
        database.causes = Some(FxHashMap::default());
        let stratum = |rules: Vec<Arc<Rule>>| {
            Stratum::new(rules.into_iter().map(|rule| Clause::new(rule.clone(), rule, &mut database)).collect())
        };
        let (all, mut waves): (Vec<Stratum>, _) = (strata(&searched).into_iter().map(stratum).collect(), Vec::new());
        searched.clear();
        for (is_whole, mut stratum) in up_to_ordered(&all).into_iter().zip(all) {
            if stratum.ordered {
                waves.push(Waves::run(&stratum, &mut database)?);
            } else if is_whole || direction == Direction::BottomUp {
                stratum.semi_naive(&mut database, |_| true)?;
            } else {
                searched.extend(stratum.rules().cloned());
            }
        }
        let mut template = Template::new(&searched, true);
        let closures = closures.into_iter().map(|(relation, rules)| {
            let longer = rules[1].clone();
            if template.is_derived(&relation) {
                template.set_backwards(rules);
            }
            (relation, longer)
        });
        let closures = closures.collect();
        Ok(Search { database, tabling: Tabling::new(template), closures, waves, probes: 0 })
    }

    pub fn holds(&mut self, (relation, row): &Fact) -> Result<bool, Error> {
        if self.table_with(relation, row).is_none() && self.tabling.template.is_derived(relation) {
            self.tabling.solve(relation, Some(row), &mut self.database)?;
        }
        Ok(self.table_with(relation, row).is_some())
    }

    /// Returns `rule` as the search uses it: with named wildcards, and linear if it is the transitive rule of a
    /// closure.
    pub fn searched(&self, rule: &Rule) -> Rule {
        let is_recursive = rule.dependencies().iter().any(|(atom, _)| atom.relation == rule.head.relation);
        let longer = self.closures.get(&rule.head.relation).filter(|_| is_recursive);
        longer.map_or(rule, |longer| longer).clone().with_named_wildcards()
    }

    /// Finds how far the body of `rule` can be matched, given the `words` of the head's variables. Returns the first
    /// literal that fails, with one match of the literals before it, or `None` if the whole body matches.
    pub fn furthest<'a>(
        &mut self,
        rule: &'a Rule,
        words: Vec<Option<Word>>,
    ) -> Result<Option<(Derivation, &'a Literal)>, Error> {
        let asked = words.iter().enumerate().filter_map(|(variable, word)| {
            let value = Expression::Constant(self.database.dictionary.value((*word)?));
            Some(Literal::Compare(Comparison::Equal, Expression::Variable(variable), value))
        });
        let (mut body, known): (Vec<Literal>, _) = (asked.collect(), words.iter().map(Option::is_some).collect());
        let mut reached = Derivation { rule: Arc::new(Rule { body: Vec::new(), ..rule.clone() }), words };
        for literal in sideways(&rule.body, known, &self.tabling.template, &mut self.database) {
            body.push(literal.clone());
            match self.probe(rule, body.clone())? {
                Some(further) => reached = further,
                None => return Ok(Some((reached, literal))),
            }
        }
        Ok(None)
    }

    /// A match of `body`, whose variables are those of `rule`, if there is one.
    fn probe(&mut self, rule: &Rule, body: Vec<Literal>) -> Result<Option<Derivation>, Error> {
        self.probes += 1;
        let fact: Fact = (format!("{}#probe#{}", rule.head.relation, self.probes).into(), Vec::new());
        let head = Atom { relation: fact.0.clone(), terms: Vec::new() };
        self.tabling.template.add_root(Rule { head, body, ..rule.clone() });
        Ok(if self.holds(&fact)? { self.derivation(&fact) } else { None })
    }

    /// Returns the first derivation of a fact that the search has found, or `None` for a base fact. The derivation may
    /// lie in the relation itself or in one of its `PARTS`.
    pub fn derivation(&mut self, (relation, row): &Fact) -> Option<Derivation> {
        if self.table_with(&given(relation), row).is_some() {
            return None;
        }
        let parts = std::iter::once(relation.clone()).chain(PARTS.map(|role| role.name_for(relation))).map(|part| {
            match self.waves.iter().find_map(|waves| waves.history(&part)) {
                Some(table) => self.database[table].find(row).map(|_| table),
                None => self.table_with(&part, row),
            }
        });
        let parts = Vec::from_iter(parts.flatten());
        let time = |&table: &TableId| self.database.cause(table, row).map(|cause| cause.time);
        let (mut table, mut row) = (parts.into_iter().min_by_key(time)?, row.clone());
        let mut found: Option<Derivation> = None;
        // Walk back through the rule's stages and gather their variables, as far as the subquery that started the rule,
        // which has no cause. In a bottom-up search, the rule itself is the only stage.
        while let Some(Cause { rule, source, frame, .. }) = self.database.cause(table, &row) {
            let fresh = || Derivation { rule: source.clone(), words: vec![None; source.variables.len()] };
            let words = &mut found.get_or_insert_with(fresh).words;
            rule.body.iter().flat_map(Literal::variables).for_each(|variable| words[variable] = Some(frame[variable]));
            if Arc::ptr_eq(rule, source) {
                break;
            }
            let Literal::Atom(before) = rule.body[0].clone() else { unreachable!("a stage starts from a table") };
            row = self.ground(&before, words).1;
            table = self.database.table_of(&before);
        }
        found.filter(|found| !found.rule.body.is_empty() || found.rule.origin.as_ref().is_some_and(is_built_in))
    }

    /// Returns the fact that subsumed this fact of an ordered component, or that was chosen in its place.
    pub fn displacer(&mut self, (relation, row): &Fact) -> Option<Displacer> {
        self.waves.iter().find_map(|waves| waves.displacer(relation, row, &mut self.database))
    }

    /// The `.limitsize` that stopped the component of a relation.
    pub fn limit(&self, relation: &Name) -> Option<Arc<Rule>> {
        self.waves.iter().find(|waves| waves.history(relation).is_some())?.limit.clone()
    }

    /// Returns the table that holds the fact, if it has been found so far: the relation's own table, or else its table
    /// of answers.
    fn table_with(&mut self, relation: &Name, row: &[Word]) -> Option<TableId> {
        let (base, template) = (self.database.table(relation, row.len()), &self.tabling.template);
        let answers = template.goals_of(relation).first().map(|&goal| template.goals[goal].answers);
        std::iter::once(base).chain(answers).find(|&table| self.database[table].contains(row))
    }

    /// Substitutes `words` for the variables of `atom`, which must all be bound.
    pub fn ground(&self, atom: &Atom, words: &[Option<Word>]) -> Fact {
        let word = |term: &Term| match term {
            Term::Constant(value) => Some(self.database.dictionary.word(value)),
            _ => words[term.variable()?],
        };
        (atom.relation.clone(), atom.terms.iter().map(|term| word(term).expect("a bound term")).collect())
    }
}

/// Whether the front end made the relation up, so that a proof shows only its premises.
pub fn is_hidden(relation: &Name) -> bool {
    is_made_up(relation) && !relation.role().is_some_and(|role| PARTS.contains(&role))
}

/// The relations, with their arities, and the rules on which `goal` depends. The rules keep their order.
fn relevant(goal: &Atom, rules: &[Arc<Rule>]) -> (FxHashMap<Name, usize>, Vec<Arc<Rule>>) {
    let mut by_head: FxHashMap<&Name, Vec<&Rule>> = FxHashMap::default();
    rules.iter().for_each(|rule| by_head.entry(&rule.head.relation).or_default().push(rule));
    let (mut relations, mut unvisited) = (FxHashMap::default(), vec![goal]);
    while let Some(atom) = unvisited.pop() {
        if relations.insert(atom.relation.clone(), atom.terms.len()).is_none() {
            let rules = by_head.get(&atom.relation).into_iter().flatten();
            unvisited.extend(rules.flat_map(|rule| rule.dependencies()).map(|(atom, _)| atom));
        }
    }
    let rules = rules.iter().filter(|rule| relations.contains_key(&rule.head.relation));
    let rules = rules.map(|rule| Arc::new(Rule::clone(rule).with_named_wildcards())).collect();
    (relations, rules)
}

fn steps_of(relation: &Name) -> Name {
    Role::Step.name_for(relation)
}

/// Rewrites a transitive closure into linear rules, if the stratum's only recursive rule is
/// `p(x, z) :- p(x, y), p(y, z).` Returns three sets of rules: those for single steps, those that add a step at the end
/// of a path, and those that add one at its start. A proof by these rules is also a proof by the original ones, but
/// finding it does not visit all pairs.
fn linearise(stratum: &[Arc<Rule>]) -> Option<[Vec<Arc<Rule>>; 3]> {
    let relation = &stratum[0].head.relation;
    let is_recursive = |rule: &&Arc<Rule>| rule.dependencies().iter().any(|(atom, _)| atom.relation == *relation);
    let (recursive, exits): (Vec<_>, Vec<_>) = stratum.iter().partition(is_recursive);
    let is_plain = |rule: &Arc<Rule>| rule.head.relation == *relation && !rule.needs_whole_recursion();
    let ([transitive], true) = (&recursive[..], stratum.iter().all(is_plain)) else {
        return None;
    };
    let first = as_transitivity(transitive)?;
    let [Literal::Atom(a), Literal::Atom(b)] = &transitive.body[..] else { return None };

    let step = |atom: &Atom| Atom { relation: steps_of(relation), terms: atom.terms.clone() };
    let single = Arc::new(Rule { body: vec![Literal::Atom(step(&transitive.head))], ..Rule::clone(transitive) });
    let stepping_at = |position: usize| {
        let mut longer = Rule::clone(transitive);
        longer.body[position] = Literal::Atom(step([a, b][position]));
        vec![single.clone(), Arc::new(longer)]
    };
    let steps = exits.into_iter().map(|rule| Arc::new(Rule { head: step(&rule.head), ..Rule::clone(rule) }));
    Some([steps.collect(), stepping_at(1 - first), stepping_at(first)])
}
