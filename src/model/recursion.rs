//! The recursive components of a set of rules, in the order in which they can be evaluated.

use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::ir::{Effect, Name, Rule};

/// For each of `nodes` nodes, the number of its strongly connected component. Edges never lead to a lower number.
pub fn number(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut graph = DiGraph::<(), ()>::with_capacity(nodes, nodes);
    for _ in 0..nodes {
        graph.add_node(());
    }
    for (from, to) in edges {
        graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
    }
    let mut numbers = vec![0; nodes];
    // This uses Kosaraju's algorithm, since petgraph's version of Tarjan's recurses. It lists a component after all
    // those that it leads to, so the list is reversed.
    for (number, component) in petgraph::algo::kosaraju_scc(&graph).into_iter().rev().enumerate() {
        component.into_iter().for_each(|node| numbers[node.index()] = number);
    }
    numbers
}

/// The number of the component of each relation that `rules` mention. No relation in the body of a rule has a higher
/// number than the rule's head.
pub fn of_relations<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> FxHashMap<&'a Name, usize> {
    let (mut nodes, mut edges) = (FxHashMap::default(), Vec::new());
    let mut node = |name: &'a Name| {
        let next = nodes.len();
        *nodes.entry(name).or_insert(next)
    };
    for rule in rules {
        let head = node(&rule.head.relation);
        edges.extend(rule.dependencies().into_iter().map(|(atom, _)| (node(&atom.relation), head)));
    }
    let numbers = number(nodes.len(), edges);
    nodes.values_mut().for_each(|node| *node = numbers[*node]);
    nodes
}

/// The relations of the ordered components. A component is ordered if it has a rule with an effect other than `Derive`.
pub fn ordered(rules: &[Arc<Rule>]) -> FxHashSet<Name> {
    components_with(rules, |rule| rule.effect != Effect::Derive)
}

/// The relations that are always computed in full: those of ordered components, and of those with a running aggregate.
pub fn whole(rules: &[Arc<Rule>]) -> FxHashSet<Name> {
    components_with(rules, Rule::needs_whole_recursion)
}

fn components_with(rules: &[Arc<Rule>], is_special: fn(&Rule) -> bool) -> FxHashSet<Name> {
    let mut effects = rules.iter().filter(|rule| is_special(rule)).peekable();
    if effects.peek().is_none() {
        return FxHashSet::default();
    }
    let components = of_relations(rules.iter().map(|rule| &**rule));
    let ordered: FxHashSet<usize> = effects.map(|rule| components[&rule.head.relation]).collect();
    components.into_iter().filter(|(_, component)| ordered.contains(component)).map(|(name, _)| name.clone()).collect()
}
