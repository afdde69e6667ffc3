//! The likely size of an atom or a part of a body, and how joins and projections change it.

use std::collections::BTreeMap;

use crate::model::ir::Variable;

/// A value is hot if it is in more than this share of the rows.
pub const HOT: f64 = 1.0 / 8.0;

/// How many rows there are, and how many values each variable takes.
#[derive(Clone, Debug)]
pub struct Guess {
    pub size: f64,
    pub distinct: BTreeMap<Variable, f64>,
    /// The variables of which one value is in a large share of the rows, with that share.
    pub hot: BTreeMap<Variable, f64>,
    /// Whether the rows come from a recursion, and so may be far fewer than guessed.
    pub is_doubtful: bool,
}

impl Guess {
    pub fn one_row() -> Guess {
        Guess { size: 1.0, distinct: BTreeMap::new(), hot: BTreeMap::new(), is_doubtful: false }
    }

    pub fn join(&self, other: &Guess) -> Guess {
        let mut joined = self.clone();
        let mut divisors: Vec<f64> = Vec::new();
        for (&variable, &theirs) in &other.distinct {
            let ours = joined.distinct.entry(variable).or_insert(theirs);
            if self.distinct.contains_key(&variable) {
                // Where both sides have a hot value, it may well be the same one.
                let both_hot = self.hot.get(&variable).zip(other.hot.get(&variable)).map(|(a, b)| 1.0 / (a * b));
                divisors.push(ours.max(theirs).min(both_hot.unwrap_or(f64::MAX)));
            }
            *ours = ours.min(theirs);
        }
        joined.resize((self.size * other.size / keys(divisors)).clamp(1.0, 1e30));
        joined.hot.extend(&other.hot);
        joined.is_doubtful |= other.is_doubtful;
        joined
    }

    /// How many rows there are for given values of the variables that are `bound`.
    pub fn matches(&self, bound: impl Fn(Variable) -> bool) -> f64 {
        let given = self.distinct.iter().filter(|(variable, _)| bound(**variable)).map(|(_, distinct)| *distinct);
        (self.size / keys(given.collect())).max(1.0)
    }

    /// The size of the largest of `guesses` that is not doubtful.
    pub fn largest_sure<'a>(guesses: impl Iterator<Item = &'a Guess>) -> Option<f64> {
        guesses.filter(|guess| !guess.is_doubtful).map(|guess| guess.size).max_by(f64::total_cmp)
    }

    /// A copy of the guess, capped at `size` rows if it is doubtful.
    pub fn at_most(&self, size: f64) -> Guess {
        let size = if self.is_doubtful { size } else { f64::MAX };
        let distinct = self.distinct.iter().map(|(&variable, distinct)| (variable, distinct.min(size))).collect();
        Guess { size: self.size.min(size), distinct, ..self.clone() }
    }

    /// Keeps a share of the rows.
    pub fn thin(&mut self, share: f64) {
        self.resize((self.size * share).max(1.0));
    }

    fn resize(&mut self, size: f64) {
        self.size = size;
        self.distinct.values_mut().for_each(|distinct| *distinct = distinct.min(size));
    }

    pub fn project(&mut self, keep: impl Fn(Variable) -> bool) {
        self.distinct.retain(|&variable, _| keep(variable));
        let most: f64 = self.distinct.values().product();
        self.size = self.size.min(most);
        let (distinct, size) = (&self.distinct, self.size);
        self.hot.retain(|variable, _| distinct.get(variable).is_some_and(|own| most / own > HOT * size));
    }

    /// Adds a variable that is computed from others, unless the guess has it already.
    pub fn bind(&mut self, variable: Variable) {
        self.distinct.entry(variable).or_insert(self.size.sqrt());
    }
}

/// Estimates how many values a key of several columns takes, from the number of values in each. Columns are rarely
/// independent, so each further one counts less.
fn keys(mut columns: Vec<f64>) -> f64 {
    columns.sort_by(|a, b| b.total_cmp(a));
    columns.iter().enumerate().map(|(at, distinct)| distinct.powf(0.5f64.powi(at as i32))).product()
}
