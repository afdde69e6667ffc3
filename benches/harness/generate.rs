//! Graphs and programs made from fixed seeds, so that every run sees the same ones.

use std::fmt::Write;

use fastrand::Rng;
use rustc_hash::FxHashSet;

pub const SEED: u64 = 1;
/// How many relations [`rules`] defines, with four rules each.
pub const RELATIONS: u32 = 1_000;
/// The predicate that the first of them reads. It is above every code in a data set.
pub const FIRST_PREDICATE: u32 = 100_000_000;

/// `count` distinct edges without loops, in the order they were drawn.
fn distinct(count: u32, mut draw: impl FnMut() -> [u32; 2]) -> Vec<[u32; 2]> {
    let mut seen = FxHashSet::default();
    let fresh = |edge: &[u32; 2]| edge[0] != edge[1] && seen.insert(*edge);
    std::iter::repeat_with(&mut draw).filter(fresh).take(count as usize).collect()
}

/// Edges drawn uniformly. Graphs of different `stream`s are independent.
pub fn random(nodes: u32, edges: u32, stream: u64) -> Vec<[u32; 2]> {
    let mut rng = Rng::with_seed(SEED + stream);
    distinct(edges.min(nodes.saturating_mul(nodes - 1)), || [rng.u32(..nodes), rng.u32(..nodes)])
}

/// A square grid with `side` nodes on a side, from which one street in twenty is missing. Nodes are numbered at random,
/// which spares engines that spread labels round by round their worst case.
pub fn grid(side: u32) -> Vec<[u32; 2]> {
    let (mut rng, mut numbers) = (Rng::with_seed(SEED), Vec::from_iter(0..side * side));
    rng.shuffle(&mut numbers);
    let across = (0..side * side).filter(|at| at % side + 1 < side).map(|at| [at, at + 1]);
    let streets = across.chain((side..side * side).map(|at| [at - side, at])).filter(|_| rng.u8(..20) > 0);
    streets.map(|ends| ends.map(|at| numbers[at as usize])).collect()
}

/// Each edge as a road in both directions, with a length from 1 to 99.
pub fn roads(edges: &[u32]) -> Vec<u32> {
    let mut rng = Rng::with_seed(SEED);
    let both_ways = |ends: &[u32]| {
        let length = rng.u32(1..100);
        [ends[0], ends[1], length, ends[1], ends[0], length]
    };
    edges.chunks_exact(2).flat_map(both_ways).collect()
}

/// Separate R-MAT graphs, each on `nodes` nodes, a power of two. Each bit of an edge's ends is drawn from the four
/// quadrants with chances of 45, 15, 15 and 25%.
pub fn rmat(nodes: u32, edges: u32, copies: u32) -> Vec<[u32; 2]> {
    let mut rng = Rng::with_seed(SEED);
    let mut draw = |copy: u32| {
        (0..nodes.ilog2()).fold([copy, copy], |[x, y], _| match rng.u32(..100) {
            ..45 => [2 * x, 2 * y],
            45..60 => [2 * x, 2 * y + 1],
            60..75 => [2 * x + 1, 2 * y],
            _ => [2 * x + 1, 2 * y + 1],
        })
    };
    (0..copies).flat_map(|copy| distinct(edges, || draw(copy))).collect()
}

/// One node with edges to and from all others, and a few edges among those: quadratically many paths of two edges,
/// but linearly many triangles.
pub fn hub(spokes: u32) -> Vec<[u32; 2]> {
    let both_ways = (0..spokes).flat_map(|spoke| [[spokes, spoke], [spoke, spokes]]);
    both_ways.chain(random(spokes, spokes, 0)).collect()
}

/// The statements of a program in which a pointer has one target on average; with many more, most would point to
/// everything. Variable 0 is worth asking about.
pub fn pointers(variables: u32) -> [(&'static str, Vec<[u32; 2]>); 4] {
    let mut copies = random(variables, 3 * variables / 10, 1);
    copies.extend((1..5).map(|source| [0, source]));
    [
        ("address", random(variables, variables / 2, 0)),
        ("copy", copies),
        ("load", random(variables, variables / 10, 2)),
        ("store", random(variables, variables / 10, 3)),
    ]
}

/// Rules with joins, recursion and negation for the outputs `g0`, `g1`…, each fed by its own predicate of `rdf`.
pub fn rules() -> String {
    let mut rng = Rng::with_seed(SEED);
    let mut text = String::new();
    for own in 0..RELATIONS {
        let [a, b, c, d, e, f] = [(); 6].map(|()| rng.u32(..own.max(1)));
        let not = if own > 0 { "!" } else { "" };
        writeln!(
            text,
            ".decl g{own}(x: number, y: number)\n.output g{own}\n\
             g{own}(x, y) :- rdf(x, {}, y).\n\
             g{own}(x, z) :- g{a}(x, y), g{b}(y, z).\n\
             g{own}(x, y) :- g{c}(y, x), {not}g{d}(x, y).\n\
             g{own}(x, z) :- g{own}(x, y), g{e}(y, z), g{f}(z, _).",
            FIRST_PREDICATE + own
        )
        .expect("a string takes any text");
    }
    text
}
