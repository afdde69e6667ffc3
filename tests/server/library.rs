//! What the server rests on, without the timing of a server.

use std::collections::BTreeSet;

use tidelog::{Algorithm, Batch, Demand, Engine, ErrorKind, Options, Value, Watch};

fn batch(text: &str) -> Batch {
    Batch::parse("batch", text).unwrap()
}

#[test]
fn batches_that_share_an_epoch_are_checked_in_order() {
    let mut options = Options::default();
    options.max_rounds = 100;
    let mut engine = Engine::new(options).unwrap();
    engine.commit(batch("+.decl n(x: number)\n+.output n")).unwrap();
    let mut outcomes = |texts: &[&str]| -> Vec<_> {
        let outcomes = engine.commit_together(texts.iter().map(|text| batch(text)).collect());
        outcomes.into_iter().map(|outcome| outcome.map(|it| it.changes.epoch).map_err(|error| error.kind())).collect()
    };
    let cycle = ["+n(1). +a(x) :- n(x), !b(x).", "+n(2). +b(x) :- n(x), !a(x).", "+n(3). -n(1)."];
    assert_eq!(outcomes(&cycle), [Ok(1), Err(ErrorKind::Program), Ok(1)]);
    assert_eq!(outcomes(&["+n(1, 1).", "+n()."]), [Err(ErrorKind::Data); 2]);
    // The last is wrong only if the runaway before it stands.
    let runaway = ["+n(4).", "+up(0). +up(x + 1) :- up(x). +.output up", "+up(1, 2). +n(5)."];
    assert_eq!(outcomes(&runaway), [Ok(2), Err(ErrorKind::Limit), Ok(3)]);
    assert_eq!(engine.read("a").unwrap().iter().collect::<Vec<_>>(), [3, 4, 5].map(|n| [Value::from(n)]));
}

#[test]
fn watches_follow_random_changes_and_show_nothing_to_others() {
    let statements = [
        "p(x, z) :- e(x, y), p(y, z).",
        "p(x, z) :- p(x, y), p(y, z).",
        "q(x, y) :- p(y, x), !p(x, y).",
        ".output p\n",
        "?- p(1, y).",
        "?- q(x, 2).",
    ];
    let first = batch("+.decl e(x: number, y: number)\n+.decl q(x: number, y: number)\n+p(x, y) :- e(x, y).");
    let modes =
        [Demand::Auto, Demand::Off, Demand::Magic, Demand::Subsumptive].map(|demand| (Algorithm::Dataflow, demand));
    for (seed, (algorithm, demand)) in
        (0..).zip(modes.into_iter().chain([Algorithm::Dred, Algorithm::Differential].map(|it| (it, Demand::Magic))))
    {
        let mut random = fastrand::Rng::with_seed(seed);
        let [mut engine, mut oracle] = [(algorithm, demand), (Algorithm::Naive, Demand::Off)].map(|mode| {
            let mut options = Options::default();
            (options.algorithm, options.demand) = mode;
            let mut engine = Engine::new(options).unwrap();
            engine.commit(first.clone()).unwrap();
            engine
        });
        let mut watches: Vec<(Watch, BTreeSet<Vec<Value>>)> = Vec::new();
        for _ in 0..60 {
            let [a, b] = [0, 1].map(|_| random.choice(["x", "y", "1", "2", "3"]).unwrap());
            let atom = format!("{}({a}, {b})", random.choice(["e", "p", "q"]).unwrap());
            let watch = engine.watch(&atom).unwrap();
            watches.retain(|(other, _)| *other != watch);
            watches.push((watch, engine.query(&atom).unwrap().iter().collect()));
            if watches.len() > 5 {
                engine.unwatch(&watches.remove(random.usize(..6)).0).unwrap();
            }

            let mut text = String::new();
            for _ in 0..3 {
                let edge = format!("e({}, {}).", random.u8(..5), random.u8(..5));
                text += ["+", "-"][random.usize(..2)];
                text += if random.u8(..5) == 0 { random.choice(statements).unwrap() } else { &edge };
                text += " ";
            }
            let (changes, expected) = (engine.commit(batch(&text)).unwrap(), oracle.commit(batch(&text)).unwrap());
            assert_eq!((changes.epoch, &changes.relations), (expected.epoch, &expected.relations));
            for (watch, facts) in &mut watches {
                for (_, own) in changes.watched.iter().filter(|(other, _)| other == watch) {
                    assert!(own.retracted.iter().all(|fact| facts.remove(&fact)));
                    assert!(own.inserted.iter().all(|fact| facts.insert(fact)));
                }
                assert_eq!(*facts, oracle.query(&watch.to_string()).unwrap().iter().collect(), "{watch} in {demand:?}");
            }
        }
    }
}

#[test]
fn an_ended_watch_holds_nothing() {
    let mut engine = Engine::new(Options::default()).unwrap();
    let before = engine.commit(Batch::program("paths", crate::PATHS).unwrap()).unwrap().stored;
    let watch = engine.watch("path(1, y)").unwrap();
    assert!(engine.commit(Batch::new()).unwrap().stored > before);
    engine.unwatch(&watch).unwrap();
    assert_eq!(engine.commit(Batch::new()).unwrap().stored, before);
}
