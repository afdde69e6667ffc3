//! `ord`, and functors that are registered in Rust.

use tidelog::{Algorithm, Batch, Engine, Error, ErrorKind, Options, Value};

use crate::{commit, engine};

const HALVES: &str = ".functor half(n: number): number
    .decl n(x: number)
    .decl halves(x: number) .output halves
    halves(@half(x)) :- n(x).";

fn with_half(options: &mut Options) {
    options.functors.register("half", |arguments| match *arguments {
        [Value::Number(13)] => panic!("unlucky"),
        [Value::Number(0)] => Ok("none".into()),
        [Value::Number(number)] if number % 2 == 0 => Ok((number / 2).into()),
        _ => Err("it is odd".into()),
    });
}

fn rejected(engine: &mut Engine, text: &str) -> Error {
    engine.commit(Batch::parse("batch", text).unwrap()).unwrap_err()
}

fn column(engine: &mut Engine, relation: &str) -> Vec<String> {
    engine.read(relation).unwrap().iter().map(|fact| fact[0].to_string()).collect()
}

#[test]
fn a_failing_functor_warns_or_rejects_and_the_engine_goes_on() {
    for algorithm in [Algorithm::Dataflow, Algorithm::Differential, Algorithm::SemiNaive, Algorithm::Dred] {
        let mut engine = engine(|options| {
            options.algorithm = algorithm;
            with_half(options);
        });
        let changes = engine.commit(Batch::program("p.dl", &format!("{HALVES} n(4). n(5).")).unwrap()).unwrap();
        assert!(changes.warnings[0].message().starts_with("`@half(5)` has no result (it is odd)"));
        for (number, cause) in [(13, "`@half(13)` panicked: \"unlucky\""), (0, "gave the symbol \"none\"")] {
            let error = rejected(&mut engine, &format!("+n(20). +n({number})."));
            assert!(error.message().contains(cause) && error.line() == Some(4), "{error}");
        }
        commit(&mut engine, "-n(4). +n(6).");
        assert_eq!(column(&mut engine, "halves"), ["3"]);
    }
}

#[test]
fn only_a_functor_that_is_needed_must_be_there() {
    let _other = engine(with_half);
    let mut engine = engine(|_| {});
    engine.commit(Batch::program("p.dl", &HALVES.replace(".output halves", "n(2).")).unwrap()).unwrap();
    let errors = [rejected(&mut engine, "+.output halves"), engine.query("halves(x)").unwrap_err()];
    for error in errors {
        assert_eq!((error.kind(), error.line()), (ErrorKind::Program, Some(4)));
        assert_eq!(error.message(), "the functor `half` has no implementation");
    }
    assert!(engine.why("halves(1)").unwrap_err().message().contains("no implementation"));
    assert_eq!(column(&mut engine, "n"), ["2"]);
}

#[test]
fn a_rust_function_stands_in_for_a_stateful_functor_on_records() {
    let program = ".type Pair = [a: symbol, b: symbol] .functor swap(p: Pair): Pair stateful
        .decl p(x: Pair) .decl q(x: Pair) .output q  p([\"a\", \"b\"]).  q(@swap(x)) :- p(x).";
    let program = Batch::program("p.dl", program).unwrap();
    assert_eq!(engine(|_| {}).commit(program.clone()).unwrap_err().kind(), ErrorKind::Unsupported);
    let mut engine = engine(|options| {
        options.functors.register("swap", |arguments| match arguments {
            [Value::Record(fields)] => Ok(Value::Record(fields.iter().rev().cloned().collect())),
            _ => Err("it is nil".into()),
        })
    });
    engine.commit(program).unwrap();
    assert_eq!(column(&mut engine, "q"), ["[\"b\", \"a\"]"]);
}

#[test]
fn ord_owes_nothing_to_the_order_of_loading() {
    let rules =
        "+id(x, ord(x)) :- name(x). +first(x) :- name(x), ord(x) = min ord(y) : { name(y) }. +.output id, first";
    let outcomes = [["a", "b", "c"], ["c", "a", "b"]].map(|names| {
        let mut engine = engine(|_| {});
        commit(&mut engine, rules);
        names.iter().for_each(|name| drop(commit(&mut engine, &format!("+name(\"{name}\")."))));
        (engine.read("id").unwrap(), column(&mut engine, "first"))
    });
    assert_eq!(outcomes[0], outcomes[1]);
    let least = outcomes[0].0.iter().min_by_key(|fact| fact[1].clone()).unwrap();
    assert!(least[1] > 0.into());
    assert_eq!(outcomes[0].1, [least[0].to_string()]);
}
