//! Checks that no relation depends on itself through negation or an aggregate, and spells out the cycle if one does.

use std::sync::Arc;

use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, EdgeIndex, NodeIndex};
use petgraph::visit::{Dfs, EdgeRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::user_name;
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Literal, Name, Rule};

/// How many rules of a cycle an error underlines.
const RULES_SHOWN: usize = 4;

const WITHIN_RECURSION: &str = "a recursion can keep the least or greatest value, as in `d(y, min(c + w)) :- …`; one \
    without subsumption or choice can instead test a `count` or `sum` against a lower bound";

struct Use {
    /// The position of the rule in which the use occurs.
    rule: usize,
    /// Whether the atom lies under a negation or an aggregate.
    strict: bool,
}

/// The graph of which relation reads which. An edge leads from the head of a rule to a relation in its body.
struct Dependencies<'a> {
    graph: DiGraph<&'a Name, Use>,
    nodes: FxHashMap<&'a str, NodeIndex>,
}

impl<'a> Dependencies<'a> {
    fn new(rules: &'a [Arc<Rule>]) -> Dependencies<'a> {
        let mut all = Dependencies { graph: DiGraph::new(), nodes: FxHashMap::default() };
        for (position, rule) in rules.iter().enumerate() {
            let head = all.node(&rule.head.relation);
            for (atom, strict) in rule.dependencies() {
                let used = all.node(&atom.relation);
                all.graph.add_edge(head, used, Use { rule: position, strict });
            }
        }
        all
    }

    fn node(&mut self, relation: &'a Name) -> NodeIndex {
        *self.nodes.entry(relation).or_insert_with(|| self.graph.add_node(relation))
    }
}

/// A level for each relation that a rule names. Two relations have the same level exactly if they are in the same
/// strongly connected component, and no rule reads a relation of a higher level than its head.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    of: FxHashMap<Name, isize>,
}

impl Levels {
    /// Gives levels to the new relations of `rule`, and returns whether the rule fits the levels. If it does, it joins
    /// no components and the program is still stratified.
    pub fn admit(&mut self, rule: &Rule) -> bool {
        // No level is further from 0 than the number of relations, so a new head can go above all others, and a new
        // relation of the body below them.
        let mut level = |relation: &Name, side: isize| {
            let beyond = side * (self.of.len() as isize + 1);
            *self.of.entry(relation.clone()).or_insert(beyond)
        };
        let head = level(&rule.head.relation, 1);
        rule.dependencies().into_iter().all(|(atom, strict)| level(&atom.relation, -1) + isize::from(strict) <= head)
    }
}

/// `roots` and all relations that they are computed from.
pub fn needed<'a>(rules: &'a [Arc<Rule>], roots: impl Iterator<Item = &'a Name>) -> FxHashSet<&'a str> {
    let mut all = Dependencies::new(rules);
    let stack = roots.map(|root| all.node(root)).collect();
    let mut search = Dfs { stack, ..Dfs::empty(&all.graph) };
    std::iter::from_fn(|| search.next(&all.graph)).map(|node| &**all.graph[node]).collect()
}

/// Checks that `rules` are stratified, and returns their levels. `fresh` holds the positions of the new rules in
/// ascending order. An error points first to a new rule on the cycle, if there is one.
pub fn check(rules: &[Arc<Rule>], fresh: &[usize]) -> Result<Levels, Error> {
    let Dependencies { graph, .. } = Dependencies::new(rules);
    let mut component = vec![0; graph.node_count()];
    for (number, nodes) in kosaraju_scc(&graph).into_iter().enumerate() {
        nodes.into_iter().for_each(|node| component[node.index()] = number);
    }
    let mut edges = graph.edge_references();
    let Some(strict) =
        edges.find(|edge| edge.weight().strict && component[edge.source().index()] == component[edge.target().index()])
    else {
        let of = graph.node_indices().map(|node| (graph[node].clone(), component[node.index()] as isize)).collect();
        return Ok(Levels { of });
    };
    let back = astar(&graph, strict.target(), |node| node == strict.source(), |_| 1, |_| 0)
        .map(|(_, path)| path)
        .unwrap_or_default();
    let steps = back.windows(2).filter_map(|pair| graph.find_edge(pair[0], pair[1]));
    Err(cycle_error(&graph, &Vec::from_iter([strict.id()].into_iter().chain(steps)), rules, fresh))
}

fn cycle_error(graph: &DiGraph<&Name, Use>, cycle: &[EdgeIndex], rules: &[Arc<Rule>], fresh: &[usize]) -> Error {
    let mut steps = Vec::new();
    for (&edge, (from, to)) in cycle.iter().filter_map(|edge| Some((edge, graph.edge_endpoints(*edge)?))) {
        let (Use { rule, strict }, from, to) = (&graph[edge], graph[from], graph[to]);
        let negates =
            rules[*rule].body.iter().any(|literal| matches!(literal, Literal::Not(atom) if atom.relation == *to));
        let verb = match strict {
            true if negates => "negates",
            true => "aggregates over",
            false => "uses",
        };
        if *strict || user_name(from) != user_name(to) {
            steps.push((*rule, verb, user_name(from), user_name(to)));
        }
    }
    let (_, verb, relation, _) = steps[0];
    let through = if verb == "negates" { "negation" } else { "an aggregate" };
    let mut error = Error::new(ErrorKind::Program, format!("`{relation}` depends on itself through {through}"));
    let spell = |(_, verb, from, to): &(usize, &str, &str, &str)| format!("`{from}` {verb} `{to}`");
    let text = steps.iter().map(spell).collect::<Vec<_>>().join(", ");
    steps.sort_by_key(|(rule, ..)| fresh.binary_search(rule).is_err());
    for step in steps.iter().take(RULES_SHOWN) {
        if let Some(origin) = &rules[step.0].origin {
            error = error.at(origin, spell(step));
        }
    }
    error =
        error.note(format!("the cycle: {text}")).note("a relation must be complete before it is negated or aggregated");
    if verb == "negates" { error } else { error.note(WITHIN_RECURSION) }
}
