//! Proofs through the library.

use std::collections::BTreeSet;

use serde_json::Value;
use tidelog::{Algorithm, Batch, Engine, ErrorKind, Options};

fn engine_with(program: &str, set: impl FnOnce(&mut Options)) -> Engine {
    let mut options = Options::default();
    options.workers = 1;
    set(&mut options);
    let mut engine = Engine::new(options).unwrap();
    engine.commit(Batch::program("p.dl", program).unwrap()).unwrap();
    engine
}

fn engine(program: &str) -> Engine {
    engine_with(program, |_| {})
}

fn change(engine: &mut Engine, batch: &str) {
    engine.commit(Batch::parse("batch", batch).unwrap()).unwrap();
}

/// The text of a proof without its list of rules.
fn tree(engine: &mut Engine, fact: &str) -> String {
    engine.why(fact).unwrap().to_string().split("\n\nrule 1").next().unwrap().to_owned()
}

fn texts(proof: &Value, kind: &str) -> BTreeSet<String> {
    let nodes = proof["nodes"].as_array().unwrap().iter().filter(|node| node["kind"] == kind);
    nodes.map(|node| node["text"].as_str().unwrap().to_owned()).collect()
}

/// Whether nodes can be taken away, each after its premises, until none is left.
fn is_well_founded(proof: &Value) -> bool {
    let nodes = proof["nodes"].as_array().unwrap();
    let mut proved = vec![false; nodes.len()];
    for _ in nodes {
        for (id, node) in nodes.iter().enumerate() {
            proved[id] = node["premises"].as_array().unwrap().iter().all(|id| proved[id.as_u64().unwrap() as usize]);
        }
    }
    !proved.contains(&false)
}

#[test]
fn the_manual_shows_real_proofs() {
    let blocks: Vec<&str> = include_str!("../docs/reference/proofs.md").split("```\n").skip(1).step_by(2).collect();
    let mut engine = engine(blocks[0]);
    for block in &blocks[1..] {
        let (command, shown) = block.split_once('\n').unwrap();
        let proof = engine.why(command.split('\'').nth(1).unwrap()).unwrap();
        assert_eq!(format!("{proof}\n"), shown.replace("paths.dl", "p.dl"));
    }
}

#[test]
fn each_comparison_shows_its_own_values() {
    let mut engine = engine("band(10, 50). read(30). okay(v) :- read(v), band(lo, hi), lo < v, v < hi.");
    let expected = "okay(30)  [rule 1]\n├─ read(30)  [base fact]\n├─ band(10, 50)  [base fact]\n├─ 10 < 30\n└─ 30 < 50";
    assert_eq!(tree(&mut engine, "okay(30)"), expected);
}

#[test]
fn proofs_agree_with_the_engine_and_end_at_base_facts() {
    let bodies = ["tc(x, y), edge(y, z)", "edge(x, y), tc(y, z)", "tc(y, z), tc(x, y)", "tc(x, y), tc(y, z), x != y"];
    let mut random = fastrand::Rng::with_seed(1);
    for (body, algorithm) in bodies.into_iter().zip([Algorithm::Dataflow, Algorithm::Dred].into_iter().cycle()) {
        let program = format!("edge(0, 1). tc(x, y) :- edge(x, y). tc(x, z) :- {body}. ?- tc(0, y).");
        let mut engine = engine_with(&program, |options| options.algorithm = algorithm);
        let mut base = BTreeSet::from(["edge(0, 1)".to_owned()]);
        for _ in 0..25 {
            let fact = format!("{}({}, {})", ["edge", "edge", "tc"][random.usize(..3)], random.u8(..4), random.u8(..4));
            let insert = !base.remove(&fact) && base.insert(fact.clone());
            change(&mut engine, &format!("{}{fact}.", if insert { '+' } else { '-' }));
            let all: BTreeSet<_> =
                engine.read("tc").unwrap().iter().map(|row| format!("tc({}, {})", row[0], row[1])).collect();
            for fact in (0..16).map(|pair| format!("tc({}, {})", pair / 4, pair % 4)) {
                let proof = engine.why(&fact).unwrap().to_json();
                assert_eq!(proof["holds"], all.contains(&fact), "{proof}");
                assert!(is_well_founded(&proof), "{proof}");
                assert!(texts(&proof, "base").is_subset(&base) && texts(&proof, "derived").is_subset(&all), "{proof}");
            }
        }
    }
}

#[test]
fn an_absent_fact_shows_where_each_rule_stops() {
    let mut engine =
        engine("n(4). k(2). m(4, 9). p(x, 1) :- n(x). p(x, y) :- m(x, z), z < y, k(y). p(x, y) :- m(y, _), n(x).");
    let proof = engine.why("p(4, 2)").unwrap().to_json();
    assert_eq!(texts(&proof, "failed"), ["p(4, 2) = p(x, 1)", "9 < 2", "m(2, _)"].map(String::from).into());
    assert!(texts(&proof, "base").contains("m(4, 9)"));
    assert_eq!(tree(&mut engine, "n(5)"), "n(5)  [not a base fact, and no rule derives it]");
}

#[test]
fn wildcards_aggregates_and_records_read_as_written() {
    let mut engine = engine(
        r#"shop("n"). sale("n", 1, 5). sale("n", 2, 5). owner([7, "n"]).
           total(s, t + 1) :- shop(s), owner([_, s]), sale(s, 2, _), t = sum v : { sale(s, _, v) }."#,
    );
    let proof = engine.why(r#"total("n", 11)"#).unwrap().to_json();
    let base = [r#"shop("n")"#, r#"owner([7, "n"])"#, r#"sale("n", 2, 5)"#];
    assert_eq!(texts(&proof, "base"), base.map(String::from).into());
    assert_eq!(
        texts(&proof, "condition"),
        [r#"10 = sum v : { sale("n", _, v) }"#, "11 = 10 + 1"].map(String::from).into()
    );
}

#[test]
fn a_deep_proof_needs_no_deep_stack() {
    let mut engine = engine("tick(200000). tick(n - 2) :- tick(n), n > 0.");
    let proof = engine.why("tick(0)").unwrap();
    assert_eq!(proof.to_dot().matches("[rule 1]").count(), 100_000);
    let text = proof.to_string();
    assert_eq!(text.matches("[rule 1]").count(), 100_000);
    assert!(text.lines().all(|line| line.chars().count() < 100));
}

#[test]
fn a_shared_premise_is_proved_once() {
    let mut engine = engine("a(0). a(n + 1) :- l(n), r(n), n < 60. l(n) :- a(n). r(n) :- a(n).");
    let text = tree(&mut engine, "a(60)");
    assert_eq!(text.matches("[rule ").count(), 3 * 60);
    assert!(text.contains("[proved above]") && text.contains("[proved below]"));
}

#[test]
fn a_proof_does_not_compute_the_whole_closure() {
    let edges: String = (0..1000).map(|node| format!("edge({node}, {}). ", node + 1)).collect();
    for body in ["tc(x, y), edge(y, z)", "edge(x, y), tc(y, z)", "tc(x, y), tc(y, z)", "tc(y, z), tc(x, y)"] {
        let rules = format!("tc(x, y) :- edge(x, y). tc(x, z) :- {body}. one_way(x, y) :- tc(x, y), !tc(y, x).");
        let mut engine = engine_with(&format!("{edges} {rules}"), |options| options.max_facts = 30_000);
        assert_eq!(texts(&engine.why("one_way(0, 1000)").unwrap().to_json(), "base").len(), 1000);
        assert!(!engine.why("tc(1, 0)").unwrap().holds() && !engine.why("tc(1000, 999)").unwrap().holds());
    }
}

#[test]
fn an_endless_search_is_refused_and_the_engine_goes_on() {
    let mut engine = engine_with("n(0). n(x + 1) :- n(x).", |options| options.max_rounds = 50);
    assert_eq!(engine.why("n(-1)").unwrap_err().kind(), ErrorKind::Limit);
    assert!(engine.why("n(7)").unwrap().holds());
}

#[test]
fn only_a_whole_fact_of_a_known_relation_has_a_proof() {
    let mut engine = engine("edge(1, 2).");
    for text in ["edge(1, y)", "edge(1, _)", "edge(1)", "egde(1, 2)", "edge(1,", ""] {
        assert!(engine.why(text).is_err(), "{text}");
    }
}

#[test]
fn symbols_stay_text_in_a_drawing() {
    let fact = r#"s("\"]; x -> y \\N &lt;")"#;
    let dot = engine(&format!("{fact}.")).why(fact).unwrap().to_dot();
    assert!(dot.contains(r#"[label="s(\"\\\"]; x -> y \\\\N &amp;lt;\")  [base fact]", "#), "{dot}");
}

#[test]
fn proofs_use_only_the_users_names() {
    let mut engine = engine(
        ".type Pair = [a: number, b: number]
         .decl alias(a: number, b: number)  .decl same(a: number, b: number) eqrel
         .decl quote(i: number, p: number)  .decl offer(i: number, p: number) btree_delete
         .decl held(p: Pair)  .decl free(i: number)
         alias(7, 8). alias(9, 8). same(9, 10). offer(2, 5). offer(2, 6). same(a, b) :- alias(a, b).
         quote(1, 30). quote(1, 20). offer(i, p) :- quote(i, p). offer(i, p) <= offer(i, q) :- q < p.
         held([7, 1]). free(i) :- alias(i, _), !held([i, _]).
         .decl pick(i: number, p: number) choice-domain i  pick(i, p) :- quote(i, p).
         id(i, autoinc()) :- alias(i, _).  odd(i) :- alias(i, j), (i = 7; j / (i - 7) = 1).",
    );
    for (fact, part) in [
        ("same(7, 9)", "same is an equivalence relation"),
        ("same(7, 9)", "same(a, b) :- alias(a, b)."),
        ("same(7, 10)", "same(9, 10)  [base fact]"),
        ("offer(2, 5)", "offer(2, 5)  [base fact]"),
        ("offer(2, 6)", "nothing subsumes offer(2, 6)  [fails]"),
        ("same(7, 1)", "alias(7, 1)  [fails]"),
        ("offer(1, 20)", "quote(1, 20)  [base fact]"),
        ("offer(1, 30)", "nothing subsumes offer(1, 30)  [fails]"),
        ("offer(1, 40)", "quote(1, 40)  [fails]"),
        ("pick(1, 20)", "quote(1, 20)  [base fact]"),
        ("pick(1, 30)", "nothing is chosen in place of pick(1, 30)  [fails]"),
        ("pick(1, 30)", "pick has a choice domain"),
        ("id(9, 1)", "alias(9, 8)  [base fact]"),
        ("odd(7)", "(7 = 7; 8 / (7 - 7) = 1)"),
        ("odd(9)", "(9 = 7; 8 / (9 - 7) = 1)  [fails]"),
        ("free(9)", "!held([9, _])"),
        ("free(7)", "!held([7, _])  [fails]"),
    ] {
        let proof = engine.why(fact).unwrap();
        let text = proof.to_string();
        assert!(text.contains(part) && !text.contains('#') && is_well_founded(&proof.to_json()), "{text}");
    }
}

#[test]
fn a_search_that_would_ask_about_all_pairs_goes_bottom_up() {
    let members = String::from_iter((0..60).map(|at| format!("member(0, {at}). member(1, {}).", 100 + at)));
    let program = format!(
        "{members} edge(3, 200). edge(200, 201). edge(201, 4).
         tc(x, y) :- edge(x, y).  tc(x, z) :- tc(x, y), tc(y, z).
         linked(group) :- member(group, x), member(group, y), tc(x, y), !edge(x, y)."
    );
    let mut engine = engine_with(&program, |options| options.max_facts = 1000);
    let proof = engine.why("linked(0)").unwrap().to_json();
    let base = ["member(0, 3)", "member(0, 4)", "edge(3, 200)", "edge(200, 201)", "edge(201, 4)"];
    assert_eq!(texts(&proof, "base"), base.map(String::from).into());
    assert!(is_well_founded(&proof) && texts(&proof, "negation").contains("!edge(3, 4)"), "{proof}");
    let failed = texts(&engine.why("linked(1)").unwrap().to_json(), "failed");
    assert!(failed.len() == 1 && failed.iter().all(|text| text.starts_with("tc(1")), "{failed:?}");
}

#[test]
fn a_proof_says_what_was_chosen_subsumed_or_cut_off() {
    let mut engine = engine_with(
        "e(1, 2). e(1, 3). e(2, 4). e(3, 4). e(4, 5).
         .decl tree(a: number, b: number) choice-domain b
         tree(0, 1). tree(y, z) :- tree(_, y), e(y, z).
         .decl pick(a: number, b: number) choice-domain a
         pick(x, y) :- e(x, y).
         best(x) :- x = 1. best(y) :- best(x), e(x, y). best(x) <= best(y) :- x < y.
         .decl up(n: number) .limitsize up(n=3)
         up(0). up(n + 1) :- up(n).
         id(y, autoinc()) :- e(1, y).",
        |options| options.algorithm = Algorithm::SemiNaive,
    );
    for (fact, holds, parts) in [
        ("tree(4, 5)", true, &["tree(2, 4)  [rule 1]", "tree(0, 1)  [base fact]"][..]),
        (
            "tree(3, 4)",
            false,
            &["tree(2, 4)  [rule", "nothing is chosen in place of tree(3, 4)  [fails]", "has a choice domain"],
        ),
        ("tree(2, 5)", false, &["e(2, 5)  [fails]"]),
        ("pick(1, 2)", true, &["e(1, 2)  [base fact]"]),
        ("pick(1, 3)", false, &["nothing is chosen in place of pick(1, 3)  [fails]", "pick has a choice domain"]),
        ("best(5)", true, &["best(3)  [rule 1, subsumed later]", "e(1, 3)  [base fact]"]),
        ("best(2)", false, &["best(3)  [rule", "nothing subsumes best(2)  [fails]", "best(x) <= best(y)"]),
        ("up(2)", true, &["up(0)  [base fact]"]),
        ("up(3)", false, &["up stays below its limit  [fails]", ".limitsize up(n=3)"]),
        ("id(3, 1)", true, &["e(1, 3)  [base fact]", "autoinc()"]),
        ("id(3, 0)", false, &["autoinc() gives 0 to such a match  [fails]"]),
    ] {
        let proof = engine.why(fact).unwrap();
        let text = proof.to_string();
        assert!(proof.holds() == holds && parts.iter().all(|part| text.contains(part)), "{text}");
        assert!(!text.contains('#') && is_well_founded(&proof.to_json()), "{text}");
    }
}

#[test]
fn functors_and_alternatives_are_conditions() {
    let program = r#".functor twice(n: number): number
        n(2). s("a"). p(@twice(x)) :- n(x), (x = 1; 4 / x > 1).  q(x) :- s(x), m = min ord(y) : s(y), ord(x) = m."#;
    let mut engine = engine_with(program, |options| {
        options.functors.register("twice", |arguments| match arguments {
            [tidelog::Value::Number(number)] => Ok((2 * number).into()),
            _ => Err("not a number".into()),
        });
    });
    let conditions = texts(&engine.why("p(4)").unwrap().to_json(), "condition");
    assert_eq!(conditions, ["4 = @twice(2)", "(2 = 1; 1 < 4 / 2)"].map(String::from).into());
    let proof = engine.why(r#"q("a")"#).unwrap();
    assert!(proof.holds() && proof.to_string().contains(r#"ord("a")"#), "{proof}");
}
