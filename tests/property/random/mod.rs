//! Random facts, queries and safe rules over few values, so that joins match and recursions have cycles.

mod algorithms;
mod comparisons;
mod shapes;

use fastrand::Rng;

use crate::model::{Atom, Datum, Fact, Finite, Kind, Literal, Rule, Term};

pub struct Random {
    pub rng: Rng,
    /// The columns of each relation.
    pub relations: Vec<Vec<Kind>>,
    /// Without it there are only numbers, atoms and negations, and many more of the rules recurse.
    is_rich: bool,
    /// Whether there may be choice, subsumption, a counter and limits.
    pub has_effects: bool,
    /// Whether most rules are those of `algorithms`.
    pub has_algorithms: bool,
    /// For those: whether the best value is the greatest, and whether paths mostly add up their weights.
    is_greatest: bool,
    adds: bool,
    next_variable: usize,
}

/// The variables that are bound so far.
type Scope = Vec<(usize, Kind)>;

impl Random {
    pub fn new(seed: u64, has_effects: bool) -> Random {
        let mut rng = Rng::with_seed(seed);
        let is_rich = rng.u8(..3) > 0;
        let mut relations = vec![vec![Kind::Number; 2]; 3];
        // One rare kind for each seed, so that its columns meet.
        let rare = [Kind::Pair, Kind::Pair, Kind::Unsigned, Kind::Float][rng.usize(..4)];
        for _ in 0..rng.usize(1..6) {
            let kinds = [Kind::Number, Kind::Number, Kind::Symbol, rare, [rare, Kind::Symbol][rng.usize(..2)]];
            let arity = [0, 1, 1, 2, 2, 2, 3, 3, 5][rng.usize(..9)];
            relations.push((0..arity).map(|_| kinds[if is_rich { rng.usize(..5) } else { 0 }]).collect());
        }
        rng.shuffle(&mut relations);
        let (has_algorithms, is_greatest, adds) = Default::default();
        Random { rng, relations, is_rich, has_effects, has_algorithms, is_greatest, adds, next_variable: 0 }
    }

    pub fn with_algorithms(seed: u64) -> Random {
        let mut random = Random { relations: vec![vec![Kind::Number; 2]; 7], ..Random::new(seed, false) };
        (random.is_greatest, random.adds) = (random.rng.bool(), random.rng.bool());
        Random { is_rich: false, has_algorithms: true, ..random }
    }

    /// The relations that are declared `eqrel`.
    pub fn equivalences(&mut self) -> Vec<usize> {
        Vec::from_iter((self.has_algorithms && !self.one_in(3)).then_some(4))
    }

    pub fn one_in(&mut self, times: u32) -> bool {
        self.rng.u32(..times) == 0
    }

    pub fn relation(&mut self) -> usize {
        self.rng.usize(..self.relations.len())
    }

    fn datum(&mut self, kind: Kind) -> Datum {
        let numbers =
            if self.is_rich { &[0, 1, 2, 3, 0, 1, 2, -1, 5_000_000_000, i64::MAX][..] } else { &[0, 1, 2, 3, 4, 5, 6] };
        let (number, text) =
            (numbers[self.rng.usize(..numbers.len())], ["a", "b", "ab", ""][self.rng.usize(..4)].into());
        match kind {
            Kind::Number => Datum::Number(number),
            Kind::Symbol => Datum::Symbol(text),
            Kind::Pair => Datum::Pair(number % 2, text),
            Kind::Unsigned => Datum::Unsigned(number as u64),
            Kind::Float => Datum::Float(Finite([0.0, 0.1, 0.2, 0.3, 1.0, -1.5, 2f64.powi(53)][self.rng.usize(..7)])),
        }
    }

    pub fn fact(&mut self) -> Fact {
        let is_base = self.has_algorithms && !self.one_in(4);
        let relation = if is_base { self.rng.usize(..2) } else { self.relation().min(self.relation()) };
        (relation, self.relations[relation].clone().into_iter().map(|kind| self.datum(kind)).collect())
    }

    /// No two that differ mean the same: a variable is named for its kind, and occurs more than once.
    pub fn query(&mut self) -> Atom {
        let relation = self.relation().max(self.relation());
        let kinds = self.relations[relation].clone();
        let term = |kind: Kind| match self.rng.u8(..5) {
            0 | 1 => Term::Constant(self.datum(kind)),
            2 => Term::Any,
            _ => Term::Variable(kind as usize),
        };
        let terms: Vec<Term> = kinds.into_iter().map(term).collect();
        let is_lone =
            |term: &Term| matches!(term, Term::Variable(_)) && terms.iter().filter(|other| *other == term).count() == 1;
        Atom {
            relation,
            terms: terms.iter().map(|term| if is_lone(term) { Term::Any } else { term.clone() }).collect(),
        }
    }

    pub fn rule(&mut self) -> Rule {
        self.next_variable = 0;
        let mut rule = match self.rng.u8(..if self.has_effects { 32 } else { 24 }) {
            _ if self.has_algorithms => self.algorithm_rule(),
            0..7 => self.graph_rule(),
            7 | 8 => self.ring(),
            9 | 10 => self.long_rule(),
            11..14 => self.comparing_rule(),
            14 if self.is_rich => self.representative(),
            24 | 25 => return self.counting_rule(),
            26..30 => self.subsumption(),
            30.. => self.graph_rule(),
            _ => self.any_rule(),
        };
        self.rng.shuffle(&mut rule.shuffle);
        rule
    }

    fn any_rule(&mut self) -> Rule {
        let (relation, mut scope) = (self.relation().max(self.relation()), Scope::new());
        let body = self.body(&mut scope, relation, 0);
        Rule::new(self.head(relation, &scope), body)
    }

    fn head(&mut self, relation: usize, scope: &Scope) -> Atom {
        Atom {
            relation,
            terms: self.relations[relation].clone().into_iter().map(|kind| self.known(kind, scope)).collect(),
        }
    }

    fn body(&mut self, scope: &mut Scope, head: usize, depth: usize) -> Vec<Literal> {
        let mut body = Vec::new();
        for at in 0..self.rng.usize(1..if depth == 0 { 6 } else { 4 }) {
            let choice = if at == 0 && !self.one_in(10) { 0 } else { self.rng.u8(..if self.is_rich { 14 } else { 7 }) };
            // Mostly lower relations, or too few programs would be stratified.
            let lower = if self.one_in(8) { self.relation() } else { self.rng.usize(..head.max(1)) };
            let any = if self.one_in(5) { self.relation() } else { self.rng.usize(..=head) };
            let kind = [Kind::Number, Kind::Number, Kind::Symbol][self.rng.usize(..if self.is_rich { 3 } else { 1 })];
            if choice == 7 && depth == 0 {
                body.extend(self.tests(scope));
                continue;
            }
            body.push(match choice {
                0..4 => Literal::Atom(self.atom(if depth > 0 { lower } else { any }, scope, depth == 0)),
                4 | 5 => {
                    let kinds = self.relations[lower].clone();
                    let term = |kind| if self.one_in(4) { Term::Any } else { self.known(kind, scope) };
                    Literal::Not(Atom { relation: lower, terms: kinds.into_iter().map(term).collect() })
                }
                6 | 7 => Literal::Compare(
                    ["=", "!=", "<", ">="][self.rng.usize(..4)],
                    self.known(kind, scope).into(),
                    self.known(kind, scope).into(),
                ),
                8 | 9 => {
                    let kind = [Kind::Number, Kind::Number, Kind::Symbol, Kind::Pair][self.rng.usize(..4)];
                    let formula = self.formula(kind, scope);
                    Literal::Let(self.fresh(kind, scope), formula)
                }
                10 => match self.known(Kind::Pair, scope) {
                    Term::Variable(whole) => Literal::Unpack(
                        whole,
                        self.term(Kind::Number, scope, depth == 0),
                        self.term(Kind::Symbol, scope, depth == 0),
                    ),
                    _ => {
                        let term = self.known(kind, scope);
                        Literal::Let(self.fresh(kind, scope), term.into())
                    }
                },
                12 | 13 if depth < 2 => self.aggregate(scope, head, depth),
                _ => {
                    let end = self.known(Kind::Number, scope);
                    match self.known(Kind::Number, scope) {
                        Term::Variable(tested) if self.one_in(3) => Literal::Range(tested, end),
                        _ => Literal::Range(self.fresh(Kind::Number, scope), end),
                    }
                }
            });
        }
        body
    }

    fn aggregate(&mut self, scope: &mut Scope, head: usize, depth: usize) -> Literal {
        let mut inner = scope.clone();
        let mut body = self.body(&mut inner, head, depth + 1);
        let own = inner[scope.len()..].iter().find(|(_, kind)| *kind == Kind::Number).map(|(variable, _)| *variable);
        if let (Some(own), true) = (own, self.one_in(2)) {
            body.push(Literal::Compare(">=", Term::Variable(own).into(), self.known(Kind::Number, scope).into()));
        }
        let name = if own.is_some() { ["count", "sum", "min", "max"][self.rng.usize(..4)] } else { "count" };
        Literal::Aggregate { result: self.fresh(Kind::Number, scope), name, target: own.unwrap_or(0), body }
    }

    fn atom(&mut self, relation: usize, scope: &mut Scope, with_wildcards: bool) -> Atom {
        Atom {
            relation,
            terms: self.relations[relation]
                .clone()
                .into_iter()
                .map(|kind| self.term(kind, scope, with_wildcards))
                .collect(),
        }
    }

    fn term(&mut self, kind: Kind, scope: &mut Scope, with_wildcards: bool) -> Term {
        match self.rng.u8(..10) {
            0 if with_wildcards => Term::Any,
            1..5 if scope.len() > 1 || self.one_in(4) => self.known(kind, scope),
            _ => Term::Variable(self.fresh(kind, scope)),
        }
    }

    /// A bound variable, or now and then a constant.
    fn known(&mut self, kind: Kind, scope: &Scope) -> Term {
        if self.one_in(8) { Term::Constant(self.datum(kind)) } else { self.bound(kind, scope) }
    }

    /// A bound variable, or a constant if there is none.
    fn bound(&mut self, kind: Kind, scope: &Scope) -> Term {
        let candidates: Vec<usize> =
            scope.iter().filter(|(_, other)| *other == kind).map(|(variable, _)| *variable).collect();
        self.rng.choice(candidates).map_or_else(|| Term::Constant(self.datum(kind)), Term::Variable)
    }

    fn fresh(&mut self, kind: Kind, scope: &mut Scope) -> usize {
        scope.push((self.next_variable, kind));
        self.next_variable += 1;
        self.next_variable - 1
    }
}
