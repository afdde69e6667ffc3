//! Shortest and longest paths with weights of either sign under random changes, against Bellman and Ford's algorithm.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tidelog::{Algorithm, Batch, Demand, Engine, ErrorKind, Value};
use tidelog_dataflows::tuning;

type Edges = BTreeSet<(i64, i64, i64)>;

/// The least cost of reaching each node from node 0, or `None` if a negative cycle can be reached.
fn distances(edges: &Edges, nodes: i64) -> Option<BTreeMap<i64, i64>> {
    let mut best = BTreeMap::from([(0, 0)]);
    for _ in 0..=nodes {
        let before = best.clone();
        for (from, to, weight) in edges {
            if let Some(cost) = before.get(from).map(|cost| cost + weight) {
                best.entry(*to).and_modify(|known| *known = cost.min(*known)).or_insert(cost);
            }
        }
        if best == before {
            return Some(best);
        }
    }
    None
}

#[test]
fn paths_with_weights_of_either_sign_agree_with_bellman_ford() {
    let mut outcomes = [0; 2];
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        // Longest paths are shortest paths with all signs reversed.
        let (nodes, (keyword, sign)) = (rng.i64(3..40), [("min", 1), ("max", -1)][rng.usize(..2)]);
        let algorithm = if seed % 8 == 7 { Algorithm::SemiNaive } else { Algorithm::Dataflow };
        let mut options = super::options(algorithm, Demand::Auto, ["-w 1", "-w 2", "-w 2 -z"][seed as usize % 3]);
        options.max_rounds = 100_000;
        let mut engine =
            if seed % 2 == 0 { tuning::lower(|| Engine::new(options)) } else { Engine::new(options) }.unwrap();
        let program = format!(
            ".decl e(x: number, y: number, w: number) d(0, 0). d(y, {keyword}(c + w)) :- d(x, c), e(x, y, w). .output d"
        );
        engine.commit(Batch::program("paths", &program).unwrap()).unwrap();
        // Weights that follow a potential make negative edges and cycles of weight zero, but no negative cycle.
        let potential = Vec::from_iter((0..nodes).map(|_| rng.i64(0..=seed as i64 % 4 * 7)));
        let mut edges = Edges::new();
        for epoch in 0..30 {
            let (mut next, mut text) = (edges.clone(), String::new());
            for _ in 0..rng.usize(1..if epoch < 3 { 60 } else { 8 }) {
                let (from, to) = (rng.i64(0..nodes), rng.i64(0..nodes));
                let slack = if rng.u8(..40) == 0 { -rng.i64(1..4) } else { rng.i64(-2..6).max(0) };
                let new = (from, to, potential[to as usize] - potential[from as usize] + slack);
                let edge = rng.choice(&next).copied().filter(|_| epoch > 2 && rng.bool()).unwrap_or(new);
                let mark = if next.remove(&edge) || !next.insert(edge) { '-' } else { '+' };
                text += &format!("{mark}e({}, {}, {}). ", edge.0, edge.1, sign * edge.2);
            }
            let result = engine.commit(Batch::parse("batch", &text).unwrap());
            let about = format!("seed {seed}, epoch {epoch}: {:?}", result.as_ref().err());
            match distances(&next, nodes) {
                Some(_) => edges = result.map(|_| next).expect(&about),
                None => {
                    let error = result.expect_err(&about);
                    assert!(error.kind() == ErrorKind::Limit && error.message().contains("cycle"), "{about}");
                    outcomes[0] += 1;
                }
            }
            outcomes[1] += 1;
            let expected = distances(&edges, nodes).unwrap().into_iter();
            let expected =
                Vec::from_iter(expected.map(|(node, cost)| vec![Value::from(node), Value::from(sign * cost)]));
            assert_eq!(Vec::from_iter(engine.read("d").unwrap().iter()), expected, "{about}");
        }
    }
    assert!(outcomes[0] > 50 && outcomes[0] < outcomes[1] / 2, "cycles in {outcomes:?} batches");
}
