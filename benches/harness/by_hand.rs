//! Dijkstra's algorithm and union-find, as the limit of what a general engine could reach. Each step starts over.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;
use std::time::Instant;

use rustc_hash::FxHashSet;

use crate::script::{self, Run, Table};

pub fn follow(script: &Path) -> ! {
    let (mut run, mut tables) = (Run::default(), Vec::<Table>::new());
    for step in script::read(script) {
        for change in step.tables {
            match tables.iter_mut().find(|table| table.relation == change.relation) {
                None => tables.push(change),
                Some(table) if step.retract => {
                    let gone = FxHashSet::from_iter(change.rows());
                    table.words = table.rows().filter(|row| !gone.contains(row)).flatten().copied().collect();
                }
                Some(table) => table.words.extend(change.words),
            }
        }
        let (start, find) = (Instant::now(), |name| tables.iter().find(|table| table.relation == name));
        run.facts.push(match find("source").zip(find("road")) {
            Some((source, roads)) => shortest_paths(source.words[0], roads),
            None => components(&tables[0]),
        });
        run.seconds.push(start.elapsed().as_secs_f64());
    }
    run.finish()
}

fn nodes(edges: &Table) -> usize {
    edges.rows().map(|row| row[0].max(row[1]) as usize + 1).max().unwrap_or(1)
}

/// The number of output facts of `shortest_paths.dl`.
fn shortest_paths(source: u32, roads: &Table) -> u64 {
    // The roads from node `x` lie from `starts[x]` to `starts[x + 1]` once they have all been placed.
    let mut starts = vec![0; nodes(roads) + 2];
    roads.rows().for_each(|road| starts[road[0] as usize + 2] += 1);
    (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
    let mut onward = vec![(0, 0); roads.rows().len()];
    for road in roads.rows() {
        onward[starts[road[0] as usize + 1]] = (road[1], road[2]);
        starts[road[0] as usize + 1] += 1;
    }
    let (mut best, mut queue) = (vec![u32::MAX; starts.len()], BinaryHeap::from([Reverse((0, source))]));
    best[source as usize] = 0;
    while let Some(Reverse((cost, node))) = queue.pop() {
        if cost > best[node as usize] {
            continue;
        }
        for &(next, weight) in &onward[starts[node as usize]..starts[node as usize + 1]] {
            if cost + weight < best[next as usize] {
                best[next as usize] = cost + weight;
                queue.push(Reverse((cost + weight, next)));
            }
        }
    }
    best.iter().filter(|&&cost| cost != u32::MAX).map(|cost| 1 + u64::from(cost % 7 == 0)).sum()
}

/// The number of output facts of `components.dl`.
fn components(edges: &Table) -> u64 {
    let mut sets = petgraph::unionfind::UnionFind::<u32>::new(nodes(edges));
    let (mut is_seen, mut facts) = (vec![false; nodes(edges)], 0);
    for edge in edges.rows() {
        // A new node has a label and is a root, and each union takes one root away.
        facts += 2 * edge.iter().filter(|&&node| !std::mem::replace(&mut is_seen[node as usize], true)).count() as u64;
        facts -= u64::from(sets.union(edge[0], edge[1]));
    }
    facts
}
