//! Tests of what batches do to a program, without evaluating it.

use std::collections::BTreeSet;
use std::sync::Arc;

use tidelog_dataflows::values::MAX_RECORD_DEPTH;

use super::{Checked, Program};
use crate::model::ir::{Effect, Rule};
use crate::{Batch, ErrorKind, Facts, Options, Value};

fn apply(program: &Program, batch: Batch) -> Checked {
    program.apply(batch, &Options::default(), false).unwrap_or_else(|error| panic!("{error}"))
}

pub fn program(text: &str) -> Program {
    apply(&Program::default(), Batch::program("test", text).unwrap()).program.unwrap_or_default()
}

fn change(program: &Program, text: &str) -> Checked {
    apply(program, Batch::parse("batch", text).unwrap())
}

fn rules(text: &str) -> Vec<String> {
    program(text).rules().iter().map(ToString::to_string).collect()
}

fn edits(checked: &Checked) -> Vec<(&str, bool, Vec<Vec<Value>>)> {
    checked.edits.iter().map(|edit| (&*edit.relation, edit.insert, edit.facts.iter().collect())).collect()
}

#[test]
fn rules_are_flat_and_print_as_datalog() {
    assert_eq!(
        rules("p(x + 1) :- q(x, 2 * 3), !r(x, _), x > -2."),
        ["p(_1) :- q(x, 6), !r(x, _), -2 < x, _1 = x + 1."]
    );
    assert_eq!(rules("p(x) :- q(x), !(r(x), x < 3)."), ["p(x) :- q(x), !r(x).", "p(x) :- q(x), 3 <= x."]);
    assert_eq!(rules("p(y) :- q(x), y = (x - (1 - x)) * -x ^ 2."), ["p(y) :- q(x), y = (x - (1 - x)) * -x ^ 2."]);
    assert_eq!(rules("p(n) :- n = count : q(_)."), ["p(n) :- n = count : { q(_1) }."]);
    assert_eq!(
        rules("top(p, m) :- m = max w : { vote(p, w) }."),
        ["top(p, m) :- m = _1, vote(p, w), _1 = max w_2 : { vote(p_3, w_2) }, _1 = w."]
    );
}

#[test]
fn alternatives_that_only_test_are_one_filter_unless_they_bind_or_join() {
    assert_eq!(
        rules("p(x) :- q(x, y), (x = 1; y / x > 2, (y != 3; 1 = 1)), !(x < y, y < 9)."),
        ["p(x) :- q(x, y), (x = 1; 2 < y / x, (y != 3; true)), (y <= x; 9 <= y)."]
    );
    assert_eq!(rules("p(x) :- x = 1; x = 2."), ["p(x) :- x = 1.", "p(x) :- x = 2."]);
    assert_eq!(rules("p(x) :- q(x), (x = 1; r(x); x = 2)."), ["p(x) :- q(x), r(x).", "p(x) :- q(x), (x = 1; x = 2)."]);
    assert_eq!(rules("p(x) :- a(x), b(y, z), (x = y; x = z).").len(), 2);
    assert_eq!(rules("p(x) :- a(x), b(y, z), (x = y; x != z).").len(), 1);
    let joins = String::from_iter((0..40).map(|n| format!(", b(y{n}), (x < y{n}; x > y{n} + 5)")));
    assert_eq!(rules(&format!("p(x) :- a(x){joins}.")).len(), 16);
}

#[test]
fn only_what_depends_on_order_has_an_effect() {
    let effects = |text: &str| {
        let program = program(&format!(".decl e(a: number, b: number) r(a, b) :- e(a, b). {text}"));
        Vec::from_iter(program.rules().iter().filter(|rule| rule.effect != Effect::Derive).map(ToString::to_string))
    };
    let (choice, least) = (".decl r(a: number, b: number) choice-domain b", "r(a, b) <= r(a, c) :- c < b.");
    let recursion = "r(a, c) :- s(a, b), e(b, c). s(a, b) :- r(a, b).";
    for plain in [choice, least, ".limitsize r(n=5)", ".decl r(a: number, b: number) eqrel .limitsize r(n=5)"] {
        assert_eq!(effects(plain), [""; 0]);
    }
    assert_eq!(effects(&format!("{least} {recursion}")), [least]);
    assert_eq!(effects(&format!("{choice} {recursion}")), ["r(x, y) choice-domain (y)"]);
    assert_eq!(effects(&format!(".limitsize r(n=5) {recursion}")), [".limitsize r(n=5)"]);
    assert_eq!(effects(&format!("{choice} {least}")), [least, "r(x, y) choice-domain (y)"]);
}

#[test]
fn counters_are_ranked_whatever_the_order_of_their_rules() {
    let sorted = |text: &str| {
        BTreeSet::from_iter(program(text).rules().iter().map(|rule| (rule.head.clone(), rule.effect.clone())))
    };
    let effects = sorted("a($, $) :- e(_). b(autoinc(), x) :- e(x).");
    assert_eq!(effects, sorted("b($, y) :- e(y). a($, $) :- e(_)."));
    assert!((0..3).all(|first| effects.iter().any(|(_, effect)| *effect == Effect::Number { first, step: 3 })));
}

#[test]
fn an_atom_that_binds_nothing_new_tells_no_numbered_matches_apart() {
    let columns = |text: &str| {
        let numbering = |rule: &&Arc<Rule>| rule.effect != Effect::Derive;
        program(text).rules().iter().find(numbering).unwrap().head.terms.len() - 1
    };
    assert_eq!(columns("o(x, $) :- a(x, _)."), 2);
    assert_eq!(columns("o(x, $) :- b(x), a(x, _), a(y, x), a(z, z)."), 1);
    assert_eq!(columns("o(x, $) :- b(x), a(x, y), b(y)."), 2);
    assert_eq!(columns("o($) :- a(x, y)."), 0);
}

#[test]
fn a_user_functor_is_called_by_its_signature_and_never_folded() {
    let declared = program(".type U <: unsigned .functor f(U, x: float): symbol p(@f(1, 2)).");
    assert_eq!(declared.rules()[0].to_string(), "p(_1) :- _1 = @f(1, 2.0).");
    assert_text_reads_back(&declared);
    let changed = change(&declared, "-.functor f +.functor f(U, float): symbol stateful").program.unwrap();
    assert_ne!(changed.rules(), declared.rules());
}

#[test]
fn inlining_leaves_no_equations_between_variables() {
    let lowered = rules(".decl next(x: number, y: number) inline next(x, y) :- y = x + 1. p(b) :- q(a), next(a, b).");
    assert_eq!(lowered, ["p(b) :- q(a), b = a + 1."]);
}

#[test]
fn facts_are_grouped_where_order_allows() {
    let checked = change(&Program::default(), "+a(1). +b(1). +a(1 + 1). -a(1). +b(2). +a(3).");
    let rows = |numbers: &[i32]| numbers.iter().map(|&number| vec![number.into()]).collect::<Vec<_>>();
    let expected =
        [("a", true, rows(&[1, 2])), ("b", true, rows(&[1, 2])), ("a", false, rows(&[1])), ("a", true, rows(&[3]))];
    assert_eq!(edits(&checked), expected);
}

#[test]
fn a_batch_that_adds_only_facts_or_what_is_there_leaves_the_program_alone() {
    let before = program(".decl e(x: number) .output p e(1). p(x) :- e(x). ?- p(1).");
    let checked = change(&before, "+e(2). -e(1). +p(y) :- e(y). +.output p +?- p(1). +.decl e(x: number)");
    assert!(checked.program.is_none() && checked.warnings.is_empty());
}

#[test]
fn unchanged_rules_keep_their_identity() {
    let before = program(".decl s(x: number, y: number) eqrel s(x, y) :- e(x, y). p(x) :- e(x, _). e(1, 2).");
    let asked = change(&before, "+?- p(1).").program.unwrap();
    assert!(Arc::ptr_eq(before.rules(), asked.rules()));
    let after = change(&before, "+.type T <: number +q(x) :- p(x).").program.unwrap();
    assert_eq!(after.rules().len(), before.rules().len() + 1);
    assert!(before.rules().iter().all(|rule| after.rules().iter().any(|other| Arc::ptr_eq(rule, other))));
}

#[test]
fn a_batch_lowers_again_only_what_it_can_affect() {
    let before = program(
        ".decl a, b, c(x: number) inline  a(x) :- x > 0.  b(x) :- a(x), x < 9.  c(x) :- x < 0.
         e(1).  p(x) :- e(x), b(x).  q(x) :- e(x), c(x).",
    );
    let lowered_again = |text| {
        let after = change(&before, text).program.unwrap();
        let pairs = before.clauses.iter().zip(after.clauses.iter()).filter(|(old, new)| !Arc::ptr_eq(old, new));
        String::from_iter(pairs.map(|(old, _)| &*old.clause.head.relation.name))
    };
    assert_eq!(
        lowered_again("+.type T = [x: number] +.functor f(): number +.decl r(x: number) +r(x) :- e(x), b(x)."),
        ""
    );
    assert_eq!(lowered_again("+a(x) :- x < -5."), "abp");
    assert_eq!(lowered_again("+.decl e(x: number)"), "pq");
}

#[test]
fn rules_that_come_one_by_one_link_as_they_would_at_once() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..150 {
        let mut text =
            String::from(".decl r0(x: number, y: number) choice-domain x  .limitsize r1(n=9)  r1(1, 1). r3(1, 1).");
        let mut grown = program(&text);
        for _ in 0..12 {
            let [head, a, b] = [(); 3].map(|()| rng.u8(..9));
            let clause = match rng.u8(..12) {
                0 => format!("r{head}(x, y) <= r{head}(x, z) :- r{a}(y, z)."),
                1 => format!("r{head}(x, autoinc()) :- r{a}(x, _)."),
                2..6 => format!("r{head}(x, y) :- r{a}(x, y), !r{b}(y, x)."),
                _ => format!("r{head}(x, y) :- r{a}(x, y)."),
            };
            let rules = |from: &Program, text: &str| {
                let checked = from.apply(Batch::program("test", text).unwrap(), &Options::default(), false).ok()?;
                Some(checked.program.unwrap_or_else(|| from.clone()))
            };
            let (next, whole) = (rules(&grown, &clause), rules(&Program::default(), &format!("{text} {clause}")));
            assert_eq!(next.as_ref().map(Program::rules), whole.as_ref().map(Program::rules), "{text} {clause}");
            if let Some(next) = next {
                (grown, text) = (next, format!("{text} {clause}"));
            }
        }
    }
}

#[test]
fn only_facts_make_a_relation_outlive_its_last_mention() {
    let after = change(&program("p(x) :- e(x), f(x, x). e(1)."), "-p(y) :- e(y), f(y, y). -e(1).").program.unwrap();
    assert_eq!(["e", "f", "p"].map(|name| after.arity(name)), [Some(1), None, None]);
    assert_eq!(after.to_text(), "");
}

#[test]
fn given_values_are_fitted_to_declared_columns() {
    let declared = program(".type P = [f: float] .decl r(u: unsigned, f: float, p: P)");
    let record = |value: Value| Value::Record([value].into());
    let insert = |fact: &[Value]| {
        let (mut batch, mut facts) = (Batch::new(), Facts::new(fact.len()));
        facts.push(fact);
        batch.insert_all("r", facts);
        declared.apply(batch, &Options::default(), false)
    };
    let fitted = insert(&[1.into(), 2.into(), record(3.into())]).unwrap();
    assert_eq!(edits(&fitted)[0].2, [[Value::Unsigned(1), 2.0.into(), record(3.0.into())]]);
    for misfit in [
        &[(-1).into(), 2.into(), Value::Nil][..],
        &[1.into(), ((1i64 << 53) + 1).into(), Value::Nil],
        &[1.into(), 2.into(), record("x".into())],
        &[1.into(), 2.into()],
    ] {
        assert_eq!(insert(misfit).unwrap_err().kind(), ErrorKind::Data, "{misfit:?}");
    }
}

#[test]
fn a_relation_needs_a_name_that_a_batch_could_spell() {
    for name in ["", "a b", "a#link", "a.", "1a", "match"] {
        let mut batch = Batch::new();
        batch.insert(name, &[1.into()]);
        assert!(Program::default().apply(batch, &Options::default(), false).is_err(), "{name}");
    }
}

#[test]
fn every_printed_value_reads_back() {
    let check = || {
        let list = (0..MAX_RECORD_DEPTH).fold(Value::Nil, |rest, _| Value::Record([f64::NAN.into(), rest].into()));
        let mut values = vec![i64::MIN.into(), Value::Unsigned(u64::MAX), Value::Record([].into()), list];
        values.extend([1e300, -2.5e-9, 5e-324, 1.0, f64::INFINITY, f64::NEG_INFINITY].map(Value::from));
        values.extend(["", "\\\"\n\r\t\0\u{7f}\u{85}é😀\u{2028}", "// /* commit. #x"].map(Value::from));
        let terms = ["<>", "<http://x/y#z?a='b'>", "_:b", "_:0.a-b", "\"a\\n\"@en-gb", "\"5\"^^<http://x/int>"];
        values.extend(terms.map(|spelling| Value::Rdf(spelling.into())));
        values.extend([Value::Branch("B".into(), [].into()), Value::Branch("c.B".into(), [(-1).into()].into())]);
        for value in values {
            assert!(
                edits(&change(&Program::default(), &format!("+a.b({value}).")))[0] == ("a.b", true, vec![vec![value]])
            );
        }
    };
    stacker::grow(64 << 20, check);
}

#[test]
fn queries_are_typed_and_matched_up_to_names() {
    let declared = program(".prefix x: <http://x/> .decl reach(a: float, b: symbol, c: symbol)");
    let query = |text| declared.parse_query(text).map(|query| query.to_string()).map_err(|error| error.to_string());
    assert_eq!(query("?- reach(1, x:y, z).").unwrap(), "reach(1.0, <http://x/y>, _)");
    assert_eq!(query("reach(u, w, w)?").unwrap(), "reach(_, v0, v0)");
    assert!(query("raech(1, y, z)").unwrap_err().contains("did you mean `reach`?"));
    assert!(query("reach(1)").unwrap_err().contains("has 3 columns"));
    assert!(query("reach(1, y, z) more").is_err());
}

#[test]
fn magic_follows_qualifiers_and_pragmas() {
    let asked = program(
        r#".pragma "magic-transform" "a, b, c" .pragma "magic-transform-exclude" "b"
        .decl a, b, e() .decl c() no_magic .decl d() magic"#,
    );
    assert_eq!(["a", "b", "c", "d", "e"].map(|name| asked.is_magic(name)), [true, false, false, true, false]);
}

#[test]
fn heads_are_outputs_until_something_is_asked_for() {
    let options = Options { output_heads_by_default: true, ..Options::default() };
    let step = |program: &Program, text| {
        program.apply(Batch::parse("", text).unwrap(), &options, false).unwrap().program.unwrap()
    };
    let plain = step(&Program::default(), "+e(1). +p(x) :- e(x).");
    assert_eq!(Vec::from_iter(plain.outputs().iter().map(|name| &**name)), ["p"]);
    assert!(step(&step(&plain, "+?- p(1)."), "-?- p(1).").outputs().is_empty());
}

#[test]
fn an_untrusted_batch_reaches_no_file() {
    let texts =
        [".load a \"f\"", ".unload a \"f\"", "+.input a", "#include \"f\"", ".include \"f\"", "+.decl a() input"];
    for text in
        texts.into_iter().chain(["+.output a(filename=\"f\")", "+.comp C { .input a }", "#define I input\n+.I a"])
    {
        assert_eq!(Batch::parse_untrusted("", text).unwrap_err().kind(), ErrorKind::Unsupported, "{text}");
    }
    let reader = program(".comp Reader { .decl a(x: number) .input a } .comp Wrap { .init r = Reader }");
    let refused = reader.apply(Batch::parse_untrusted("", "+.init w = Wrap").unwrap(), &Options::default(), false);
    assert!(refused.unwrap_err().message().contains("may not use files"));
}

/// Checks that the text of `program`, as a first batch, gives an equal program.
pub fn assert_text_reads_back(program: &Program) {
    let text = program.to_text();
    let read = Batch::parse("text", &text).and_then(|batch| Program::default().apply(batch, &Options::default(), true));
    let read = read.unwrap_or_else(|error| panic!("{error}\n{text}")).program.unwrap_or_default();
    assert_eq!(read.to_text(), text);
    assert_eq!(read.arities, program.arities);
    assert_eq!((read.queries(), read.output_files()), (program.queries(), program.output_files()));
    // Base facts decide how these relations are lowered, and the text holds no base facts.
    if !program.stored.keys().any(|name| program.separate_bases.contains(name) || program.catalog.is_inline(name)) {
        assert_eq!(read.rules(), program.rules(), "{text}");
    }
}
