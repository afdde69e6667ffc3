//! What keeps running.

mod library;

const PATHS: &str = "
    .decl edge(x: number, y: number)
    edge(1, 2). edge(2, 3).
    path(x, y) :- edge(x, y).
    path(x, z) :- edge(x, y), path(y, z).";
