//! Estimates of the sizes of relations, for the rewrite for queries and for spreading work over processes. A bad guess
//! costs time, but never changes an answer. Joins do not use these estimates: they look at the rows themselves.
//!
//! Base relations are counted and sampled as they are edited. A derived one that is computed in full is counted too.
//! Any other is guessed from its rules, taking columns to be independent.

mod guess;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::tuning::{Path, Tuning};
use tidelog_dataflows::values::{Dictionary, Rows, Word, word};

pub use self::guess::Guess;
use self::guess::HOT;
use crate::model::evaluator::Extent;
use crate::model::ir::{Atom, Comparison, Expression, Literal, Name, Rule, Term, Value};
use crate::model::recursion;

const SAMPLE: usize = 256;
/// The size of a relation of which nothing is known yet.
const UNKNOWN: f64 = 100.0;
/// The rewrite is made again when a base relation of some size has grown this much since it was made.
const GROWTH: f64 = 16.0;
/// The share of rows that passes a test of which nothing is known.
const PASSING: f64 = 0.25;
/// The most distinct combinations of constants in rule heads that are tracked for one relation.
const MAX_HEADS: usize = 256;
/// How many rounds of a recursion are simulated.
const ROUNDS: usize = 4;

#[derive(Clone, Default)]
struct Relation {
    size: f64,
    distinct: Vec<f64>,
    /// For each column of a derived relation, the number of rows that rules give its commonest value. It is 0 unless
    /// that value is known to be hot.
    hottest: Vec<f64>,
    /// The facts that rules with constants in their heads add, by those constants. No sample shows those facts.
    heads: FxHashMap<Vec<Option<Value>>, Head>,
    /// A sample of the relation's facts, or of the relation that most of them are copied from.
    sample: Option<Arc<Rows>>,
    /// Whether the guess rests on a recursion, and so may be far too large.
    is_doubtful: bool,
}

#[derive(Clone, Default)]
struct Head {
    size: f64,
    distinct: Vec<f64>,
}

#[derive(Clone, Default)]
struct Base {
    size: f64,
    /// The size when the guesses were last forgotten.
    size_when_planned: f64,
    sample: Arc<Rows>,
    /// How many rows have been inserted so far. It paces the sampling.
    inserted: usize,
}

#[derive(Default)]
pub struct Sizes {
    base: FxHashMap<Name, Base>,
    /// The number of base facts in all relations when the last batch ended.
    base_facts: f64,
    /// The number of facts in each derived relation that is, or was, computed in full.
    held: FxHashMap<Name, u64>,
    guessed: FxHashMap<Name, Relation>,
    /// The entries of `base` and the guesses as they were before the current batch replaced them. They are restored if
    /// the batch is rejected.
    old_base: FxHashMap<Name, Option<Base>>,
    old_guesses: Option<FxHashMap<Name, Relation>>,
    tuning: Tuning,
}

impl Sizes {
    /// Counts and samples the rows of an edit. Until the batch ends, every row counts as a change, even if it is
    /// resent. Returns whether the relation has outgrown the guesses.
    pub fn note_edit(&mut self, relation: &Name, insert: bool, rows: &Rows) -> bool {
        self.old_base.entry(relation.clone()).or_insert_with(|| self.base.get(relation).cloned());
        let base = self.base.entry(relation.clone()).or_default();
        if !insert {
            base.size = (base.size - rows.len as f64).max(0.0);
            return false;
        }
        base.size += rows.len as f64;
        if base.sample.width != rows.width {
            base.sample = Arc::new(Rows::new(rows.width));
        }
        // Each new row is as likely to be sampled as any older one was.
        let step = (base.size / SAMPLE as f64).max(1.0) as usize;
        for at in ((step - base.inserted % step) % step..rows.len).step_by(step) {
            let turn = ((base.inserted + at) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            let row = rows.row((at + turn as usize % step).min(rows.len - 1));
            let sample = Arc::make_mut(&mut base.sample);
            if sample.len < SAMPLE {
                sample.push(row.iter().copied());
            } else {
                sample.words[turn as usize % SAMPLE * rows.width..][..rows.width].copy_from_slice(row);
            }
        }
        base.inserted += rows.len;
        let (growth, least) = if self.tuning.is_lowered { (2.0, 1.0) } else { (GROWTH, UNKNOWN) };
        base.size > growth * base.size_when_planned.max(least)
    }

    /// Takes a relation to have `size` base facts. `sample` gives about as many of them as it is asked for.
    pub fn assume(&mut self, relation: &Name, size: usize, sample: impl FnOnce(usize) -> Rows) {
        self.base
            .insert(relation.clone(), Base { size: size as f64, sample: Arc::new(sample(SAMPLE)), ..Base::default() });
        self.base_facts += size as f64;
    }

    pub fn forget_guesses(&mut self) {
        self.tuning.note(Path::Replan);
        self.old_guesses.get_or_insert(std::mem::take(&mut self.guessed));
        for (relation, base) in &mut self.base {
            self.old_base.entry(relation.clone()).or_insert_with(|| Some(base.clone()));
            base.size_when_planned = base.size;
        }
    }

    /// Ends a batch that was accepted. `growth` is the net change in the base facts of each relation, if the evaluator
    /// reports it.
    pub fn accept(&mut self, growth: Option<&FxHashMap<Name, i64>>) {
        for (relation, old) in std::mem::take(&mut self.old_base) {
            let before = old.map_or(0.0, |old| old.size);
            if let (Some(base), Some(growth)) = (self.base.get_mut(&relation), growth) {
                let unchanged = base.size_when_planned == base.size;
                base.size = before + growth.get(&relation).copied().unwrap_or(0) as f64;
                base.size_when_planned = if unchanged { base.size } else { base.size_when_planned };
            }
            self.base_facts += self.base_facts_of(&relation) - before;
        }
        self.old_guesses = None;
    }

    /// Ends a batch that was rejected, so that its edits no longer count.
    pub fn reject(&mut self) {
        for (relation, old) in std::mem::take(&mut self.old_base) {
            match old {
                Some(base) => self.base.insert(relation, base),
                None => self.base.remove(&relation),
            };
        }
        self.guessed = self.old_guesses.take().unwrap_or(std::mem::take(&mut self.guessed));
    }

    /// Records the number of facts in a derived relation that is computed in full. The number is kept even if the
    /// relation later ceases to be computed in full.
    pub fn note_held(&mut self, relation: Name, facts: u64) {
        self.held.insert(relation, facts);
    }

    /// The number of base facts in all relations, including the edits of the current batch.
    pub fn base_facts(&self) -> f64 {
        let growth = |(relation, old): (&Name, &Option<Base>)| {
            self.base_facts_of(relation) - old.as_ref().map_or(0.0, |old| old.size)
        };
        self.base_facts + self.old_base.iter().map(growth).sum::<f64>()
    }

    pub fn base_facts_of(&self, relation: &Name) -> f64 {
        self.base.get(relation).map_or(0.0, |base| base.size)
    }

    pub fn retain(&mut self, in_use: impl Fn(&Name) -> bool) {
        self.guessed.retain(|relation, _| in_use(relation));
        self.held.retain(|relation, _| in_use(relation));
    }

    /// Guesses the relations that `rules` mention and that have no guess yet.
    pub fn learn(&mut self, rules: &[&Rule], dictionary: &Dictionary) {
        let components = recursion::of_relations(rules.iter().copied());
        let mut unknown: Vec<&Rule> =
            rules.iter().copied().filter(|rule| !self.guessed.contains_key(&rule.head.relation)).collect();
        for &relation in components.keys() {
            if let (false, Some(base)) = (self.guessed.contains_key(relation), self.base.get(relation)) {
                let distinct = (0..base.sample.width).map(|column| spread_of(base.sample.iter(), column, base.size).0);
                let sample = Some(base.sample.clone());
                self.guessed.insert(
                    relation.clone(),
                    Relation { size: base.size, distinct: distinct.collect(), sample, ..Relation::default() },
                );
            }
        }
        let component = |rule: &Rule| components[&rule.head.relation];
        let is_recursive =
            |rule: &Rule| rule.dependencies().iter().any(|(atom, _)| components[&atom.relation] == component(rule));
        unknown.sort_by_cached_key(|rule| (component(rule), is_recursive(rule)));
        for rules in unknown.chunk_by(|a, b| component(a) == component(b)) {
            let recursive = &rules[rules.partition_point(|rule| !is_recursive(rule))..];
            rules.iter().for_each(|rule| self.add(rule, is_recursive(rule), dictionary));
            (1..ROUNDS).flat_map(|_| recursive).for_each(|rule| self.add(rule, true, dictionary));
            rules.iter().for_each(|rule| self.correct(&rule.head.relation));
        }
    }

    /// Scales the guess of a relation to the facts that it is known to hold.
    fn correct(&mut self, relation: &Name) {
        let (Some(guess), Some(&facts)) = (self.guessed.get_mut(relation), self.held.get(relation)) else { return };
        let size = (facts as f64).max(1.0);
        let share = size / guess.size.max(1.0);
        guess.distinct.iter_mut().for_each(|distinct| *distinct = distinct.min(size));
        guess.hottest.iter_mut().for_each(|rows| *rows *= share);
        guess.heads.values_mut().for_each(|head| head.size *= share);
        (guess.size, guess.is_doubtful) = (size, false);
    }

    /// Adds what `rule` is likely to derive to the guess for its head.
    fn add(&mut self, rule: &Rule, is_recursive: bool, dictionary: &Dictionary) {
        let share = if is_recursive { 0.5 } else { 1.0 };
        let atoms =
            || rule.body.iter().filter_map(|literal| if let Literal::Atom(atom) = literal { Some(atom) } else { None });
        let mut guesses: Vec<Guess> = atoms().map(|atom| self.tested(atom, &rule.body, dictionary)).collect();
        guesses.sort_by(|a, b| a.size.total_cmp(&b.size));
        let mut body = guesses.iter().fold(Guess::one_row(), |body, atom| body.join(atom));
        if is_recursive && rule.head.variables().any(|variable| !body.distinct.contains_key(&variable)) {
            // A recursion that makes values can grow from a single fact.
            body.size = body.size.max(UNKNOWN);
        }
        rule.head.variables().for_each(|variable| body.bind(variable));
        body.project(|variable| rule.head.variables().any(|other| other == variable));
        let copied = atoms().find(|atom| rule.body.len() == 1 && atom.terms == rule.head.terms);
        let sample = copied.and_then(|atom| self.guessed.get(&atom.relation)?.sample.clone());
        let head = self.guessed.entry(rule.head.relation.clone()).or_default();
        head.is_doubtful |= is_recursive || guesses.iter().any(|atom| atom.is_doubtful);
        if body.size > head.size && copied.is_some() {
            head.sample = sample;
        }
        head.distinct.resize(rule.head.terms.len(), 0.0);
        for (distinct, term) in head.distinct.iter_mut().zip(&rule.head.terms) {
            *distinct = term.variable().map_or(*distinct + share, |variable| distinct.max(body.distinct[&variable]));
        }
        let most = head.distinct.iter().product::<f64>().max(head.size);
        // Taking columns to be independent overrates a recursion, and the error would compound from round to round. So
        // the growth from one rule is capped.
        let added = if head.size > 0.0 {
            body.size.min(8.0 * head.size.max(guesses.last().map_or(1.0, |atom| atom.size)))
        } else {
            body.size
        };
        head.size = (head.size + share * added).min(most);
        let constants = Vec::from_iter(rule.head.terms.iter().map(Term::constant).map(|value| value.cloned()));
        if constants.iter().any(Option::is_some) && head.heads.len() < MAX_HEADS {
            let distinct = |term: &Term| term.variable().map_or(1.0, |variable| body.distinct[&variable]);
            let own = head.heads.entry(constants).or_default();
            if added > own.size {
                *own = Head { size: added, distinct: rule.head.terms.iter().map(distinct).collect() };
            }
        }
        head.hottest.resize(rule.head.terms.len(), 0.0);
        for (hottest, term) in head.hottest.iter_mut().zip(&rule.head.terms) {
            let hot = term.variable().map_or(Some(&1.0), |variable| body.hot.get(&variable));
            *hottest = hottest.max(hot.map_or(0.0, |hot| hot * share * added));
        }
    }

    /// Guesses every relation that some rewritten rules mention, and keeps none of those guesses.
    pub fn extents(&mut self, rules: &[Arc<Rule>], dictionary: &Dictionary) -> FxHashMap<Name, Extent> {
        let kept = std::mem::take(&mut self.guessed);
        self.learn(&Vec::from_iter(rules.iter().map(|rule| &**rule)), dictionary);
        let extent = |(name, Relation { size, distinct, .. })| (name, Extent { size, distinct });
        std::mem::replace(&mut self.guessed, kept).into_iter().map(extent).collect()
    }

    /// How many values a column of a relation takes.
    fn distinct(&self, relation: &Name, column: usize) -> f64 {
        self.guessed.get(relation).and_then(|relation| relation.distinct.get(column).copied()).unwrap_or(UNKNOWN)
    }

    /// Guesses the facts of `atom` that pass the tests and negations among `literals` that need only the atom's
    /// variables.
    pub fn tested(&self, atom: &Atom, literals: &[Literal], dictionary: &Dictionary) -> Guess {
        let mut guess = self.of_atom(atom, dictionary);
        for literal in literals {
            let share = match literal {
                Literal::Compare(Comparison::NotEqual, ..) => continue,
                Literal::Compare(..) | Literal::Not(_)
                    if !literal.variables().iter().all(|own| guess.distinct.contains_key(own)) =>
                {
                    continue;
                }
                Literal::Compare(comparison, a, b) => self.sampled_share(atom, *comparison, [a, b]).unwrap_or(PASSING),
                Literal::Not(negated) => (1.0 - self.of_atom(negated, dictionary).size / guess.size).max(PASSING),
                _ => continue,
            };
            guess.thin(share);
        }
        guess
    }

    /// The share of the atom's sample that passes a comparison, or `None` if too few rows can be tested. Only small
    /// numbers are compared, since the sample's other words may have been freed since it was taken.
    fn sampled_share(&self, atom: &Atom, comparison: Comparison, sides: [&Expression; 2]) -> Option<f64> {
        let sample = self.guessed.get(&atom.relation)?.sample.as_deref()?;
        let value = |side: &Expression, row: &[Word]| match side {
            Expression::Constant(value) => Some(value.clone()),
            Expression::Variable(variable) => {
                let column = atom.terms.iter().position(|term| term.variable() == Some(*variable))?;
                word::to_number(*row.get(column)?).map(Value::Number)
            }
            Expression::Call(..) => None,
        };
        let passes = |row| comparison.holds(&value(sides[0], row)?, &value(sides[1], row)?).ok();
        let outcomes = Vec::from_iter(sample.iter().filter_map(passes));
        let passed = outcomes.iter().filter(|&&passed| passed).count();
        (outcomes.len() >= 16).then(|| (passed as f64).max(0.5) / outcomes.len() as f64)
    }

    pub fn of_atom(&self, atom: &Atom, dictionary: &Dictionary) -> Guess {
        let relation = self.guessed.get(&atom.relation);
        let mut size = relation.map_or(UNKNOWN, |relation| relation.size);
        let mut constants = Vec::new();
        for (column, term) in atom.terms.iter().enumerate() {
            if let Term::Constant(value) = term {
                constants.push((column, dictionary.word(value)));
            }
        }
        let sample = relation.and_then(|relation| relation.sample.as_deref());
        let sample = sample.filter(|sample| sample.width == atom.terms.len() && !sample.is_empty());
        let has_constants = |row: &&[Word]| constants.iter().all(|&(column, word)| row[column] == word);
        let matching: Vec<&[Word]> = sample.iter().flat_map(|sample| sample.iter()).filter(has_constants).collect();
        let by_columns =
            size / constants.iter().map(|&(column, _)| self.distinct(&atom.relation, column).max(2.0)).product::<f64>();
        size = match sample {
            Some(sample) if matching.is_empty() => by_columns.min(size / (2 * sample.len) as f64),
            Some(sample) => size * matching.len() as f64 / sample.len as f64,
            None => by_columns,
        };
        let from_head = |(given, head): (&Vec<Option<Value>>, &Head)| {
            let columns = atom.terms.iter().map(Term::constant).zip(given).zip(&head.distinct);
            let share = |((asked, given), distinct): ((Option<&Value>, &Option<Value>), &f64)| match (asked, given) {
                (Some(asked), Some(given)) => f64::from(u8::from(asked == given)),
                (Some(_), None) => 1.0 / distinct,
                (None, _) => 1.0,
            };
            head.size * columns.map(share).product::<f64>()
        };
        let heads = relation.filter(|_| !constants.is_empty()).into_iter().flat_map(|relation| &relation.heads);
        size = heads.map(from_head).fold(size, f64::max);
        let is_doubtful = relation.is_some_and(|relation| relation.is_doubtful);
        let mut guess = Guess { size: size.max(1.0), is_doubtful, ..Guess::one_row() };
        for (column, variable) in
            atom.terms.iter().enumerate().filter_map(|(column, term)| Some((column, term.variable()?)))
        {
            let mut distinct = self.distinct(&atom.relation, column);
            let derived = relation.and_then(|relation| Some(relation.hottest.get(column)? / relation.size));
            let mut commonest = derived.filter(|_| constants.is_empty()).unwrap_or(0.0);
            if matching.len() >= 16 {
                let sampled;
                (sampled, commonest) = spread_of(matching.iter().copied(), column, size);
                distinct = if constants.is_empty() { distinct } else { sampled };
            }
            guess.hot.extend((commonest > HOT).then_some((variable, commonest.min(1.0))));
            if guess.distinct.insert(variable, distinct.clamp(1.0, guess.size)).is_some() {
                guess.size = (guess.size / distinct.max(1.0)).max(1.0);
            }
        }
        guess
    }
}

/// Estimates the number of distinct values in a column, by Chao's estimator, and the share of the commonest value.
/// `sample` is drawn from `size` rows.
fn spread_of<'a>(sample: impl Iterator<Item = &'a [Word]>, column: usize, size: f64) -> (f64, f64) {
    let mut words: Vec<Word> = sample.map(|row| row[column]).collect();
    words.sort_unstable();
    let counts: Vec<usize> = words.chunk_by(|a, b| a == b).map(<[Word]>::len).collect();
    let seen = |times| counts.iter().filter(|&&count| count == times).count() as f64;
    let distinct = counts.len() as f64 + seen(1) * (seen(1) - 1.0) / (2.0 * (seen(2) + 1.0));
    let distinct = if counts.len() == words.len() { size } else { distinct.min(size) };
    (distinct.max(1.0), counts.iter().max().map_or(0.0, |&count| count as f64 / words.len() as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(len: usize) -> Rows {
        Rows { width: 1, len, words: (0..len as Word).collect() }
    }

    fn atom(relation: &str) -> Atom {
        Atom { relation: relation.into(), terms: vec![Term::Variable(0)] }
    }

    fn sizes_after_copying(sizes: &mut Sizes) -> [f64; 2] {
        let (body, variables) = (vec![Literal::Atom(atom("base"))], vec!["x".into()]);
        let rule = Rule { head: atom("copy"), body, effect: Default::default(), variables, origin: None };
        let dictionary = Dictionary::default();
        sizes.learn(&[&rule], &dictionary);
        ["base", "copy"].map(|relation| sizes.of_atom(&atom(relation), &dictionary).size)
    }

    #[test]
    fn resent_and_rejected_facts_do_not_count() {
        let (mut sizes, base): (_, Name) = (Sizes::default(), "base".into());
        for growth in [500, 0, 0, 0] {
            sizes.note_edit(&base, true, &rows(500));
            sizes.accept(Some(&[(base.clone(), growth)].into_iter().collect()));
        }
        sizes.note_edit(&base, true, &rows(9000));
        sizes.reject();
        assert_eq!((sizes_after_copying(&mut sizes)[0], sizes.base_facts()), (500.0, 500.0));
    }

    #[test]
    fn what_a_derived_relation_holds_overrules_its_guess() {
        let mut sizes = Sizes::default();
        sizes.note_edit(&"base".into(), true, &rows(500));
        sizes.note_held("copy".into(), 7);
        assert_eq!(sizes_after_copying(&mut sizes), [500.0, 7.0]);
    }
}
