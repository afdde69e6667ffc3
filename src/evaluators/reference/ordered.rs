//! Computes an ordered component in the waves that [`Effect`] describes, given that the lower strata are final.
//!
//! The waves run on scratch tables, and the relations then take over the result, so that their own tables show only the
//! net change. A fact is admitted at most once, and is present from then until it is subsumed. So a match among the
//! present facts is new only if it uses a fact of the last wave, and semi-naive evaluation finds all new candidates.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::Stop;
use tidelog_dataflows::values::Word;

use super::bottom_up::Stratum;
use super::clause::{Action, Clause, JoinStart};
use super::database::{Cause, Database, TableId};
use super::table::{RowId, Table, View};
use crate::model::error::Error;
use crate::model::evaluator::runaway;
use crate::model::ir::{Atom, Effect, Literal, Name, Rule, Term, Value};

/// Brings the relations of an ordered stratum up to date.
pub fn complete(stratum: &Stratum, database: &mut Database) -> Result<(), Error> {
    for relation in Waves::run(stratum, database)?.relations {
        for table in [relation.candidates, relation.admitted] {
            database[table] = Table::default();
        }
    }
    Ok(())
}

/// The record of one evaluation of an ordered component, which proofs consult afterwards.
pub struct Waves {
    relations: Vec<Relation>,
    /// The `.limitsize` rule that stopped the evaluation, if one did.
    pub limit: Option<Arc<Rule>>,
}

struct Relation {
    name: Name,
    /// The relation's real table, which receives the result at the end.
    own: TableId,
    /// The candidates of all waves, of which the first `considered` were admitted or refused.
    candidates: TableId,
    considered: usize,
    /// The facts that have been admitted. A subsumed fact is marked absent, but keeps its row.
    admitted: TableId,
    /// The relation's rules whose effect is `Choose`, `Number` or `Limit`.
    effects: Vec<Arc<Rule>>,
    /// The fact and rule that removed each subsumed row. It is filled only if the database records causes.
    displacers: FxHashMap<RowId, Displacer>,
}

/// The fact that kept another out of its relation, and the rule by which it did.
#[derive(Clone)]
pub struct Displacer {
    pub rule: Arc<Rule>,
    pub row: Vec<Word>,
}

/// A subsumptive rule: the position of its relation in `Waves::relations`, and a clause whose head is the dominated row
/// followed by the dominating row.
type Subsumption = (usize, Clause);

impl Waves {
    /// Runs all waves of `stratum`, and leaves the result in the tables of its relations.
    pub fn run(stratum: &Stratum, database: &mut Database) -> Result<Waves, Error> {
        let mut waves = Waves { relations: Vec::new(), limit: None };
        let mut positions: FxHashMap<Name, usize> = FxHashMap::default();
        for clause in &stratum.clauses {
            positions.entry(clause.rule.head.relation.clone()).or_insert_with(|| {
                waves.relations.push(Relation::new(&clause.rule.head, database));
                waves.relations.len() - 1
            });
        }
        let (mut derivations, mut subsumptions) = (Vec::new(), Vec::new());
        for Clause { source, .. } in &stratum.clauses {
            let (position, mut rule) = (positions[&source.head.relation], Rule::clone(source));
            rule.body.iter_mut().for_each(|literal| read_admitted(literal, &positions));
            match rule.effect {
                Effect::Derive => {
                    rule.head.relation = scratch(&rule.head.relation, "candidates");
                    derivations.push(Clause::new(Arc::new(rule), source.clone(), database));
                }
                Effect::Subsume | Effect::KeepBest(_) => {
                    subsumptions.push((position, Clause::new(Arc::new(paired(rule)), source.clone(), database)));
                }
                _ => waves.relations[position].effects.push(source.clone()),
            }
        }

        for wave in 1.. {
            if !waves.derive(&mut derivations, wave, database)? {
                break;
            }
            waves.relations.iter_mut().for_each(|relation| relation.admit(database));
            waves.subsume(&mut subsumptions, 0, database)?;
            waves.subsume(&mut subsumptions, 1, database)?;
            waves.refuse_cycle(stratum, wave, database)?;
            waves.limit = waves.relations.iter().find_map(|relation| relation.reached_limit(database));
            if waves.limit.is_some() {
                break;
            }
        }
        waves.relations.iter().for_each(|relation| relation.publish(database));
        // The cache of aggregates is keyed by addresses within the clauses made above, which are about to be freed.
        database.aggregates.clear();
        Ok(waves)
    }

    /// The table that has a row, and a cause, for every fact that `relation` ever had. `None` if the relation is not in
    /// this component.
    pub fn history(&self, relation: &Name) -> Option<TableId> {
        self.relation(relation).map(|relation| relation.admitted)
    }

    /// Returns the fact that subsumed `row`, or that was chosen in its place.
    pub fn displacer(&self, relation: &Name, row: &[Word], database: &mut Database) -> Option<Displacer> {
        let relation = self.relation(relation)?;
        match database[relation.admitted].find(row) {
            Some(id) => relation.displacers.get(&id).cloned(),
            None => database[relation.candidates].find(row).and_then(|_| relation.chosen_instead(row, database)),
        }
    }

    /// Fails if the stratum keeps the best value of each key, and still improves one after more waves than it has keys.
    /// Only a cycle can do that, as in Bellman and Ford's algorithm.
    fn refuse_cycle(&self, stratum: &Stratum, wave: u64, database: &Database) -> Result<(), Error> {
        let facts: usize = self.relations.iter().map(|relation| database[relation.admitted].facts()).sum();
        if wave <= facts as u64 || self.relations.iter().all(|relation| relation.last_wave(database).is_empty()) {
            return Ok(());
        }
        let mut direction = None;
        for rule in stratum.rules().filter(|rule| rule.effect != Effect::Derive) {
            match &rule.effect {
                Effect::KeepBest(best) if best.key.len() + 1 == rule.head.terms.len() => direction = Some((rule, best)),
                _ => return Ok(()),
            }
        }
        direction
            .map_or(Ok(()), |(rule, best)| Err(runaway(rule, Stop::Cycle { is_greatest: best.is_greatest, key: None })))
    }

    fn relation(&self, name: &Name) -> Option<&Relation> {
        self.relations.iter().find(|relation| relation.name == *name)
    }

    /// Derives the candidates of one wave, and returns whether any are new.
    fn derive(&self, clauses: &mut [Clause], wave: u64, database: &mut Database) -> Result<bool, Error> {
        let last: FxHashMap<TableId, Vec<RowId>> =
            self.relations.iter().map(|relation| (relation.admitted, relation.last_wave(database))).collect();
        let mut grew = false;
        if clauses.iter().any(|clause| clause.rule.needs_whole_recursion()) {
            database.aggregates.clear();
        }
        for clause in clauses {
            let before = database[clause.head].facts();
            if wave == 1 {
                clause.run(JoinStart::Nothing, &[], Action::Derive, database)?;
            }
            for number in 0..clause.reads.len() {
                if let Some(delta) = last.get(&clause.reads[number].table) {
                    clause.run(JoinStart::Read(number), delta, Action::Derive, database)?;
                }
            }
            if database[clause.head].facts() > before {
                database.check_round(wave, &clause.source)?;
                grew = true;
            }
        }
        Ok(grew)
    }

    /// Removes the dominated fact of each match in which the atom at `read` is a fact of this wave. `read` is 0 for the
    /// dominated atom and 1 for the dominating one. An atom before `read` sees only older facts.
    fn subsume(&mut self, subsumptions: &mut [Subsumption], read: usize, database: &mut Database) -> Result<(), Error> {
        let mut dominated = Vec::new();
        for (position, clause) in subsumptions {
            let (relation, rule) = (&mut self.relations[*position], clause.source.clone());
            clause.visit(read, &relation.last_wave(database), database, |pair, database| {
                let (lesser, greater) = pair.split_at(pair.len() / 2);
                if lesser == greater {
                    return true;
                }
                let id = database[relation.admitted].find(lesser).expect("the row of a match");
                dominated.push((relation.admitted, id));
                if database.causes.is_some() {
                    relation
                        .displacers
                        .entry(id)
                        .or_insert_with(|| Displacer { rule: rule.clone(), row: greater.to_vec() });
                }
                // One match is enough to remove a dominated fact, but a dominating fact may dominate several others.
                read == 1
            })?;
        }
        dominated.into_iter().for_each(|(table, id)| database[table].remove(id));
        Ok(())
    }
}

impl Relation {
    fn new(head: &Atom, database: &mut Database) -> Relation {
        let [candidates, admitted] =
            ["candidates", "admitted"].map(|role| database.table(&scratch(&head.relation, role), head.terms.len()));
        (database[admitted].stable, database[admitted].recent) = (0, 0);
        let (name, own) = (head.relation.clone(), database.table_of(head));
        Relation {
            name,
            own,
            candidates,
            considered: 0,
            admitted,
            effects: Vec::new(),
            displacers: FxHashMap::default(),
        }
    }

    /// The facts of the last wave that are still present.
    fn last_wave(&self, database: &Database) -> Vec<RowId> {
        let table = &database[self.admitted];
        table.added[table.stable..table.recent].iter().copied().filter(|&id| table.shows(View::Now, id)).collect()
    }

    fn admit(&mut self, database: &mut Database) {
        let mut ids = database[self.candidates].added[self.considered..].to_vec();
        self.considered += ids.len();
        if !self.effects.is_empty() {
            let values = |&id: &RowId| -> Vec<Value> {
                database[self.candidates].row(id).iter().map(|&word| database.dictionary.value(word)).collect()
            };
            ids.sort_by_cached_key(values);
        }
        for id in ids {
            let mut row = database[self.candidates].row(id).to_vec();
            if self.chosen_instead(&row, database).is_some() {
                continue;
            }
            for rule in &self.effects {
                if let (Effect::Number { first, step }, Some(last)) = (&rule.effect, row.last_mut()) {
                    let number = first.wrapping_add(step.wrapping_mul(database[self.admitted].end().into()));
                    *last = database.dictionary.word(&Value::Number(number));
                }
            }
            let admitted = database[self.admitted].insert(&row).expect("each candidate comes once");
            if let Some(causes) = &mut database.causes {
                let cause = &causes[&(self.candidates, id)];
                let cause = Cause { rule: cause.source.clone(), ..cause.clone() };
                causes.insert((self.admitted, admitted), cause);
            }
        }
        let table = &mut database[self.admitted];
        (table.stable, table.recent) = (table.recent, table.added.len());
    }

    /// Finds an admitted fact, even one since subsumed, that agrees with `row` on all columns of some choice domain.
    fn chosen_instead(&self, row: &[Word], database: &mut Database) -> Option<Displacer> {
        let table = &mut database[self.admitted];
        self.effects.iter().find_map(|rule| {
            let Effect::Choose(columns) = &rule.effect else { return None };
            let (index, key) = (table.index(columns), Vec::from_iter(columns.iter().map(|&column| row[column])));
            table.newest(index, &key).map(|id| Displacer { rule: rule.clone(), row: table.row(id).to_vec() })
        })
    }

    fn reached_limit(&self, database: &Database) -> Option<Arc<Rule>> {
        let size = database[self.admitted].facts() as u64;
        self.effects.iter().find(|rule| matches!(rule.effect, Effect::Limit(limit) if size >= limit)).cloned()
    }

    fn publish(&self, database: &mut Database) {
        let [own, admitted] = database.tables.get_disjoint_mut([self.own, self.admitted]).expect("two tables");
        for id in 0..own.end() {
            if !admitted.contains(own.row(id)) {
                own.remove(id);
            }
        }
        admitted.ids(View::Now).for_each(|id| _ = own.insert(admitted.row(id)));
        own.keep_net_change();
    }
}

/// Makes the atoms of the component's `relations` read what has been admitted.
fn read_admitted(literal: &mut Literal, relations: &FxHashMap<Name, usize>) {
    match literal {
        Literal::Atom(atom) if relations.contains_key(&atom.relation) => {
            atom.relation = scratch(&atom.relation, "admitted")
        }
        Literal::Aggregate(aggregate) if aggregate.is_running => {
            aggregate.body.iter_mut().for_each(|inner| read_admitted(inner, relations));
        }
        _ => {}
    }
}

fn scratch(relation: &str, role: &str) -> Name {
    format!("{relation}#wave#{role}").into()
}

/// Rewrites a subsumptive rule so that its head has the columns of the dominated fact and then those of the dominating
/// one.
fn paired(rule: Rule) -> Rule {
    let mut rule = rule.with_named_wildcards();
    let Literal::Atom(greater) = &rule.body[1] else { unreachable!("the dominating atom comes second") };
    rule.head = Atom {
        relation: scratch(&rule.head.relation, "pairs"),
        terms: [&rule.head.terms[..], &greater.terms].concat(),
    };
    rule
}

impl Rule {
    /// Replaces each wildcard of a positive atom with a new variable, so that a match tells which fact it used.
    pub fn with_named_wildcards(mut self) -> Rule {
        for literal in &mut self.body {
            let Literal::Atom(atom) = literal else { continue };
            for term in atom.terms.iter_mut().filter(|term| **term == Term::Any) {
                *term = Term::Variable(self.variables.len());
                self.variables.push("_".into());
            }
        }
        self
    }
}
