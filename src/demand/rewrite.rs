//! One attempt at rewriting a program for demand: magic sets with supplementary relations, Tekle and Liu's subsumptive
//! variant, and factoring.
//!
//! A rewritten relation holds only facts of the original, and holds all those that match its demand. So any call may be
//! answered from a wider demand than its own, or from the relation kept in full, and the choice affects only the cost.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::factor::{self, Kind};
use super::pattern::{Pattern, Shape, column_names};
use super::reverse::reverse;
use super::sideways::Known;
use super::source::RewriteInput;
use crate::Demand;
use crate::model::ir::{Aggregate, Atom, Effect, Literal, Name, Rule, Term, Variable};

/// A relation that is asked for in more ways than this is cheaper to keep in full.
const MAX_PATTERNS: usize = 16;

/// A relation and the way in which it is asked for. Each goal has its own relation of demand.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Goal {
    relation: Name,
    /// The negated or aggregated relation on whose behalf this goal is asked, if any. What lies under a negation or
    /// aggregate gets a copy of its own, named after that relation. Its demand then rarely depends on its own answers.
    under: Option<Name>,
    is_factored: bool,
    pattern: Pattern,
}

impl Goal {
    fn name(&self, role: &str, with_pattern: bool) -> Name {
        let pattern = if with_pattern { format!("#{}", self.pattern) } else { String::new() };
        let under = self.under.as_ref().map(|relation| format!("#under#{relation}")).unwrap_or_default();
        format!("{}{role}{pattern}{under}", self.relation).into()
    }

    /// The atom of this goal's demand. `terms` has one term for each column of the relation, and the atom takes the
    /// bound ones.
    fn demand(&self, terms: &[Term]) -> Atom {
        let relation = self.name(if self.is_factored { "#start" } else { "#demand" }, true);
        Atom { relation, terms: self.pattern.select(terms, true) }
    }
}

/// Which of the relations that a kept relation reads are left to demand, and not kept as well.
#[derive(Clone, Copy)]
enum Below {
    None,
    /// The relations that are marked `magic`.
    Marked,
    /// The marked relations, and also those of which a rule reads only a small part.
    Selected,
}

/// The relations that are computed in full, grouped by what is left to demand below them: nothing below `plain`, the
/// marked relations below `outputs`, and the selected ones too below `queried`.
pub struct Roots {
    pub plain: Vec<Name>,
    pub outputs: Vec<Name>,
    pub queried: Vec<Name>,
}

/// The rule being rewritten.
struct RuleContext<'a> {
    rule: &'a Rule,
    under: Option<Name>,
    /// The stem of the names of its supplementary relations.
    stem: String,
}

pub struct Rewrite<'a> {
    source: &'a RewriteInput<'a>,
    pub rules: Vec<Arc<Rule>>,
    /// The relations that are computed in full, under their own names.
    pub kept: FxHashSet<Name>,
    /// Relations that turned out to be better kept, after they had been asked for by demand.
    pub better_kept: Vec<Name>,
    /// For each relation of answers, the user's relation whose facts it holds.
    pub originals: FxHashMap<Name, Name>,
    /// The relations of demand. Their negation is inflationary: it looks only at what has been asked by that round, and
    /// so needs no stratification.
    pub demands: FxHashSet<Name>,
    /// The heads of the rules that might cost more than computing a relation in full, each mapped to that relation.
    pub risky: FxHashMap<Name, Name>,
    goals: BTreeMap<Name, BTreeSet<Goal>>,
    /// Each rule that derives demand, with its goal and one term for each column.
    asks: Vec<(Rule, Goal, Vec<Term>)>,
    to_keep: Vec<Name>,
    to_solve: VecDeque<Goal>,
}

impl<'a> Rewrite<'a> {
    /// Makes one attempt, which computes `roots` in full and answers the queries of `shapes`.
    pub fn new(source: &'a RewriteInput<'a>, roots: &Roots, shapes: &[&Shape]) -> Rewrite<'a> {
        let mut rewrite = Rewrite {
            source,
            rules: Vec::new(),
            kept: FxHashSet::default(),
            better_kept: Vec::new(),
            originals: FxHashMap::default(),
            demands: FxHashSet::default(),
            risky: FxHashMap::default(),
            goals: BTreeMap::new(),
            asks: Vec::new(),
            to_keep: Vec::new(),
            to_solve: VecDeque::new(),
        };
        roots.plain.iter().for_each(|relation| rewrite.keep(relation, Below::None));
        roots.outputs.iter().for_each(|relation| rewrite.keep(relation, Below::Marked));
        roots.queried.iter().for_each(|relation| rewrite.keep(relation, Below::Selected));
        for rule in shapes.iter().map(|shape| shape.rule()) {
            let Literal::Atom(seed) = &rule.body[0] else { unreachable!("a view starts with its seed") };
            let context = RuleContext { rule: &rule, under: None, stem: String::new() };
            rewrite.rule(&context, rule.head.clone(), Some(seed.clone()), rule.body[1..].to_vec());
        }
        loop {
            if let Some(relation) = rewrite.to_keep.pop() {
                source.rules_of(&relation).iter().for_each(|rule| rewrite.keep_rule(rule));
            } else if let Some(goal) = rewrite.to_solve.pop_front() {
                rewrite.solve(&goal);
            } else {
                rewrite.finish_asks();
                return rewrite;
            }
        }
    }

    fn keep(&mut self, relation: &Name, below: Below) {
        let source = self.source;
        let mut unvisited = vec![relation];
        while let Some(relation) = unvisited.pop() {
            if self.kept.insert(relation.clone()) {
                self.to_keep.push(relation.clone());
                self.better_kept.extend(self.goals.contains_key(relation).then(|| relation.clone()));
                for rule in source.rules_of(relation) {
                    let is_left = |atom: &Atom| match below {
                        Below::None => false,
                        Below::Marked => source.is_magic(&atom.relation),
                        Below::Selected => source.is_magic(&atom.relation) || source.reads_little(rule, atom),
                    };
                    let atoms = rule.dependencies().into_iter().map(|(atom, _)| atom);
                    unvisited.extend(atoms.filter(|atom| !is_left(atom)).map(|atom| &atom.relation));
                }
            }
        }
    }

    fn needs_demand(&self, atom: &Atom) -> bool {
        !self.kept.contains(&atom.relation) && !self.source.rules_of(&atom.relation).is_empty()
    }

    fn choose(&self, known: &Known, rest: &[Literal]) -> usize {
        known.choose(rest, |atom| self.needs_demand(atom), |atom| self.source.guess(atom))
    }

    fn keep_rule(&mut self, rule: &Arc<Rule>) {
        if !rule.dependencies().iter().any(|(atom, _)| self.needs_demand(atom)) {
            return self.rules.push(rule.clone());
        }
        let context =
            RuleContext { rule, under: None, stem: format!("{}#sup{}", rule.head.relation, self.source.number(rule)) };
        self.rule(&context, rule.head.clone(), None, rule.body.clone());
    }

    fn answers(&self, goal: &Goal) -> Name {
        match (goal.is_factored, self.source.demand) {
            (true, _) => goal.name("#from", true),
            (false, Demand::Magic) => goal.name("", true),
            (false, _) => goal.name("#some", false),
        }
    }

    fn solve(&mut self, goal: &Goal) {
        let (written, arity, known_rules) =
            (self.source.rules_of(&goal.relation), goal.pattern.0.len(), self.rules.len());
        let may_reverse = goal.is_factored && !self.source.has_facts(&goal.relation);
        let reversed = may_reverse.then(|| reverse(written, &goal.pattern)).flatten();
        let rules = reversed.as_ref().map_or_else(|| written.to_vec(), |rules| rules.iter().collect());
        // A closure that is turned round needs no list of what it has reached.
        let walks = goal.is_factored && reversed.is_none();
        let kinds = match &reversed {
            Some(_) => Some(Vec::from_iter(rules.iter().map(|rule| match rule.body.first() {
                Some(Literal::Atom(call)) if call.relation == goal.relation => Kind::LeftLinear(0),
                _ => Kind::Exit,
            }))),
            None => walks.then(|| factor::classify(written, &goal.pattern).expect("checked when it was asked for")),
        };
        let columns = Atom { relation: goal.relation.clone(), terms: (0..arity).map(Term::Variable).collect() };
        let base = Rule {
            head: columns.clone(),
            body: Vec::new(),
            effect: Effect::Derive,
            variables: column_names(arity),
            origin: None,
        };
        let answers = self.answers(goal);
        let reached = |terms: [&[Term]; 2]| Atom { relation: goal.name("#reached", true), terms: terms.concat() };
        let bound = |atom: &Atom| goal.pattern.select(&atom.terms, true);
        // Gives the head and first atom of a rule that derives answers. If the goal walks from its starting points, the
        // rule gets new variables for those.
        let exit = |rule: &Rule| {
            let mut rule = rule.clone();
            if !walks {
                return (
                    Atom { relation: answers.clone(), terms: rule.head.terms.clone() },
                    goal.demand(&rule.head.terms),
                    rule,
                );
            }
            let start = Vec::from_iter(bound(&columns).iter().map(|_| Term::Variable(rule.fresh_variable("start"))));
            let terms = goal.pattern.merge(&start, &goal.pattern.select(&rule.head.terms, false));
            (Atom { relation: answers.clone(), terms }, reached([&start, &bound(&rule.head)]), rule)
        };
        if self.source.has_facts(&goal.relation) {
            let (head, first, rule) = exit(&base);
            self.rules.push(Arc::new(Rule {
                head,
                body: vec![Literal::Atom(first), Literal::Atom(columns.clone())],
                ..rule
            }));
        }
        if walks {
            let (head, body) =
                (reached([&bound(&columns), &bound(&columns)]), vec![Literal::Atom(goal.demand(&columns.terms))]);
            self.rules.push(Arc::new(Rule { head, body, ..base.clone() }));
        }
        for (at, original) in rules.iter().enumerate() {
            let (mut head, mut first, rule) = exit(original);
            let mut body = rule.body.clone();
            let mut take_call =
                |at| if let Literal::Atom(call) = body.remove(at) { call } else { unreachable!("a call") };
            match kinds.as_ref().map_or(&Kind::Exit, |kinds| &kinds[at]) {
                Kind::Exit => {}
                Kind::RightLinear(call) => head = reached([&bound(&head), &bound(&take_call(*call))]),
                Kind::LeftLinear(call) => {
                    (head.terms, first) =
                        (rule.head.terms.clone(), Atom { relation: answers.clone(), ..take_call(*call) })
                }
                Kind::Closure => {
                    first = Atom { relation: answers.clone(), terms: rule.head.terms.clone() };
                    head = reached([&bound(&first), &goal.pattern.select(&first.terms, false)]);
                    body.clear();
                }
            }
            let role = format!("#{}{}", if goal.is_factored { "step" } else { "sup" }, self.source.number(written[at]));
            self.rule(
                &RuleContext { rule: &rule, under: goal.under.clone(), stem: goal.name(&role, true).to_string() },
                head,
                Some(first),
                body,
            );
        }
        // Rules that ask no new question derive only some of what they would derive in full. Any others are risky.
        let mut atoms = rules.iter().flat_map(|rule| rule.dependencies()).map(|(atom, _)| atom);
        let carried = factor::carried(&rules);
        if walks
            || atoms.any(|atom| atom.relation != goal.relation && self.needs_demand(atom))
            || goal.pattern != carried && !goal.pattern.subsumes(&carried)
        {
            let heads = self.rules[known_rules..].iter().map(|rule| rule.head.relation.clone());
            self.risky
                .extend(heads.chain([goal.demand(&columns.terms).relation]).map(|head| (head, goal.relation.clone())));
        }
    }

    /// Adds the rule `head :- first, rest`, and a demand for each atom of `rest` that needs one.
    fn rule(&mut self, context: &RuleContext, head: Atom, first: Option<Atom>, mut rest: Vec<Literal>) {
        let mut known = Known::from_demand(first.iter().flat_map(Atom::variables));
        let mut prefix: Vec<Literal> = first.map(Literal::Atom).into_iter().collect();
        while !rest.is_empty() {
            let literal = rest.remove(self.choose(&known, &rest));
            let call = literal.atoms().into_iter().find(|(atom, _)| self.needs_demand(atom));
            if let Some((call, _)) = call.filter(|_| prefix.len() > 1) {
                // The prefix is needed twice, for the demand and for the rule, so it is computed once and stored.
                let needed: BTreeSet<Variable> =
                    rest.iter().chain([&literal]).flat_map(Literal::variables).chain(head.variables()).collect();
                let terms = needed.intersection(&known.bound).copied().map(Term::Variable).collect();
                let stored = Atom {
                    relation: format!("{}#{}", context.stem, context.rule.body.len() - rest.len()).into(),
                    terms,
                };
                self.risky.insert(stored.relation.clone(), call.relation.clone());
                let body = std::mem::replace(&mut prefix, vec![Literal::Atom(stored.clone())]);
                self.rules.push(Arc::new(context.rule.with(stored, body)));
            }
            let rewritten = self.literal(context, &literal, &prefix, &known, false);
            known.learn(&literal, |atom| self.source.guess(atom));
            prefix.push(rewritten);
        }
        self.rules.push(Arc::new(context.rule.with(head, prefix)));
    }

    fn literal(
        &mut self,
        context: &RuleContext,
        literal: &Literal,
        prefix: &[Literal],
        known: &Known,
        is_under: bool,
    ) -> Literal {
        match literal {
            Literal::Atom(atom) => Literal::Atom(self.call(context, atom, prefix, known, is_under)),
            Literal::Not(atom) => Literal::Not(self.call(context, atom, prefix, known, true)),
            Literal::Aggregate(aggregate) => {
                let (mut known, mut rest, mut body) = (known.clone(), aggregate.body.clone(), prefix.to_vec());
                while !rest.is_empty() {
                    let literal = rest.remove(self.choose(&known, &rest));
                    let rewritten = self.literal(context, &literal, &body, &known, true);
                    known.learn(&literal, |atom| self.source.guess(atom));
                    body.push(rewritten);
                }
                Literal::Aggregate(Box::new(Aggregate { body: body.split_off(prefix.len()), ..(**aggregate).clone() }))
            }
            other => other.clone(),
        }
    }

    /// Returns the atom to read in the place of `atom`, and records the demand that the literals of `prefix` make on
    /// it.
    fn call(&mut self, context: &RuleContext, atom: &Atom, prefix: &[Literal], known: &Known, is_under: bool) -> Atom {
        if !self.needs_demand(atom) {
            return atom.clone();
        }
        if self.source.is_never_asked(&atom.relation) {
            self.keep(&atom.relation, Below::None);
            return atom.clone();
        }
        let is_recursive = self.source.are_recursive(&context.rule.head.relation, &atom.relation);
        let under = if is_under { Some(atom.relation.clone()) } else { context.under.clone() };
        let mut goal = Goal {
            relation: atom.relation.clone(),
            under,
            is_factored: false,
            pattern: known.pattern(atom, is_recursive),
        };
        let others = self.goals.get(&atom.relation);
        let is_auto = self.source.demand == Demand::Auto;
        if is_auto && goal.pattern.is_free() || others.is_some_and(|others| others.len() > MAX_PATTERNS) {
            self.keep(&atom.relation, Below::Selected);
            return atom.clone();
        }
        // Factoring pays for few starting points, and for any number of them if each step is also an exit.
        if is_auto
            && !is_recursive
            && let Some(pattern) = self.source.factorable(&atom.relation, &goal.pattern, known.asks_few(atom))
        {
            goal = Goal { is_factored: true, pattern, ..goal };
        } else if is_recursive && self.source.demand != Demand::Magic {
            goal = self.wider(&goal, atom, known).unwrap_or(goal);
        }
        if self.goals.entry(atom.relation.clone()).or_default().insert(goal.clone()) {
            self.to_solve.push_back(goal.clone());
        }
        let answers = self.answers(&goal);
        self.originals.insert(answers.clone(), atom.relation.clone());
        self.asks.push((context.rule.with(goal.demand(&atom.terms), prefix.to_vec()), goal, atom.terms.clone()));
        Atom { relation: answers, terms: atom.terms.clone() }
    }

    /// Finds a wider question that the recursion answers anyway, to be asked in place of a recursive call's own.
    ///
    /// A question with nothing bound covers all others. If there is none, this applies the subsumption optimisation:
    /// where the questions would pair values from different atoms, it asks by the values of one atom alone.
    fn wider(&self, goal: &Goal, atom: &Atom, known: &Known) -> Option<Goal> {
        let wider = self.goals.get(&goal.relation)?.iter().filter(|other| other.subsumes(goal));
        let free = wider.clone().find(|other| other.pattern.is_free());
        if free.is_some()
            || self.source.demand == Demand::SubsumptivePlain
            || known.source_of(atom, &goal.pattern).is_some()
        {
            return free.cloned();
        }
        let ranked = wider.filter_map(|other| {
            let bound = other.pattern.select(&atom.terms, true);
            bound.iter().find_map(Term::variable)?;
            Some(((known.source_of(atom, &other.pattern)?, Reverse(bound.len())), other))
        });
        ranked.min().map(|(_, other)| other.clone())
    }

    /// Adds the rules that derive demand. Under subsumptive demand, they ask a question only if no wider one that
    /// covers it has been asked by then.
    fn finish_asks(&mut self) {
        for (mut rule, goal, terms) in std::mem::take(&mut self.asks) {
            if rule.body == [Literal::Atom(rule.head.clone())] {
                continue;
            }
            if self.source.demand != Demand::Magic && self.source.rewriter.can_subsume {
                let wider = self.goals[&goal.relation].iter().filter(|other| other.subsumes(&goal));
                rule.body.extend(wider.map(|other| Literal::Not(other.demand(&terms))));
            }
            self.demands.insert(rule.head.relation.clone());
            self.rules.push(Arc::new(rule));
        }
    }
}

impl Goal {
    /// Whether the two goals share their answers, and the demand of this one can cover that of `other`.
    fn subsumes(&self, other: &Goal) -> bool {
        !self.is_factored && !other.is_factored && self.under == other.under && self.pattern.subsumes(&other.pattern)
    }
}

impl Rule {
    /// Another rule over the same variables, with the same effect and origin.
    fn with(&self, head: Atom, body: Vec<Literal>) -> Rule {
        Rule { head, body, effect: self.effect.clone(), variables: self.variables.clone(), origin: self.origin.clone() }
    }

    pub(super) fn fresh_variable(&mut self, stem: &str) -> Variable {
        let mut names = (1..).map(|number| Name::from(format!("{stem}{number}")));
        self.variables.extend(names.find(|name| !self.variables.contains(name)));
        self.variables.len() - 1
    }
}
