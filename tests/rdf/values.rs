//! Literals in rules: their order, their types, and the warnings that they draw.

use tidelog::Engine;

use crate::{answers, commit, options, program, start, warnings};

const AGES: &str = r#"age(ex:kid, "9"^^xsd:integer). age(ex:old, "100"^^xsd:int). age(ex:teen, "18.5"^^xsd:decimal)."#;
const DECLARED: &str = ".decl age(x: symbol, years: symbol)";

#[test]
fn literals_compare_and_add_up_with_and_without_declarations() {
    for declaration in ["", DECLARED] {
        let (mut engine, warned) = start(&format!(
            r#"{declaration} {AGES}
            adult(x) :- age(x, a), a >= 18.
            grown(x) :- age(x, a), a > "18"^^xsd:integer, a < 99.5.
            oldest(x, m) :- m = max a : age(x, a).
            total(sum a : age(_, a), mean a : age(_, a)).
            even(x) :- age(x, a), a % 2 = 0.
            .output adult, grown, oldest, total, even"#
        ));
        let results =
            ["adult(x)", "grown(x)", "oldest(x, m)", "total(s, m)", "even(x)"].map(|query| answers(&mut engine, query));
        assert_eq!(results, ["ex:old; ex:teen", "ex:teen", r#"ex:old "100"^^xsd:int"#, "127.5 42.5", "ex:old"]);
        assert_eq!(warned, "");
    }
}

#[test]
fn a_result_takes_the_type_of_its_column() {
    let (mut engine, warned) = start(&format!(
        "{DECLARED} {AGES}
        .decl whole, top, rounded(n: number)  .decl real(n: float)  .decl term(n: symbol)  .decl wide(n: unsigned)
        whole(a + 1) :- age(_, a).
        top(m) :- m = max a : age(_, a).
        rounded(round(a / 2)) :- age(_, a).
        real(a * 2) :- age(_, a).
        term(a + a) :- age(ex:kid, a).
        term(s) :- s = sum a : age(ex:nobody, a).
        wide(b) :- age(_, a), b = a * 2.
        .output whole"
    ));
    let results =
        ["whole", "top", "rounded", "real", "term", "wide"].map(|name| answers(&mut engine, &format!("{name}(n)")));
    let terms = r#""0"^^xsd:integer; "18"^^xsd:integer"#;
    assert_eq!(results, ["10; 101", "100", "5; 9; 50", "18.0; 37.0; 200.0", terms, "18; 37; 200"]);
    assert!(warned.contains("a whole number is needed, but there is 19.5"), "{warned}");
}

#[test]
fn joins_and_equality_still_match_terms() {
    let (mut engine, _) = start(
        r#"a("1"^^xsd:integer). b("01"^^xsd:integer). joined(x) :- a(x), b(x). tied(y) :- a(x), b(y), x <= y, y <= x."#,
    );
    assert_eq!([answers(&mut engine, "joined(x)"), answers(&mut engine, "tied(x)")], ["", r#""01"^^xsd:integer"#]);
    let refused = Engine::new(options()).unwrap().commit(program(&format!("{DECLARED} p(x) :- age(x, a), a = 18.")));
    assert!(refused.unwrap_err().to_string().contains("a symbol is needed"));
}

#[test]
fn instants_compare_across_time_zones() {
    let (mut engine, _) = start(
        r#"at(1, "2020-01-01T00:30:00+01:00"^^xsd:dateTime). at(2, "2019-12-31T23:45:00Z"^^xsd:dateTime).
        at(3, "2020-01-01"^^xsd:date). at(4, "2019-12-31T19:30:00-05:00"^^xsd:dateTime).
        rank(i, n) :- at(i, t), n = count : { at(_, u), u < t }."#,
    );
    assert_eq!(answers(&mut engine, "rank(i, n)"), "1 0; 2 1; 3 2; 4 3");
}

#[test]
fn what_cannot_be_compared_draws_a_warning() {
    for (value, said) in [
        (r#""9""#, "`<` does not apply"),
        (r#""2020-01-01"^^xsd:date"#, "`<` does not apply"),
        (r#""nine"^^xsd:integer"#, r#""nine"^^xsd:integer is not a value of its datatype"#),
    ] {
        let (mut engine, warned) = start(&format!(r#"v({value}). low(x) :- v(x), x < "18"^^xsd:integer. .output low"#));
        assert!(warned.contains(said) && answers(&mut engine, "low(x)").is_empty(), "{warned}");
    }
    for (a, b, is_odd) in
        [(r#""9"^^ex:kg"#, r#""18"^^ex:kg"#, true), (r#""b""#, r#""a"@en"#, true), ("ex:a", "_:b", false)]
    {
        let (_, warned) = start(&format!("v({a}). v({b}). p(x, y) :- v(x), v(y), x < y. .output p"));
        assert_eq!(warned.contains("in an arbitrary order"), is_odd, "{warned}");
    }
    let (_, warned) = start(&format!(r#"{AGES} age(ex:x, "unknown"). top(m) :- m = max a : age(_, a). .output top"#));
    assert!(warned.contains("`max` put") && warned.contains("program.dl:1"), "{warned}");
}

#[test]
fn a_string_functor_warns_once_of_a_spelling_and_keeps_its_result() {
    let (mut engine, warned) = start(r#"name("Al"). size(strlen(n)) :- name(n). .output size"#);
    assert_eq!(warned, "");
    let warned = warnings(&commit(&mut engine, r#"+name("Zoe"@de)."#));
    assert!(warned.contains(r#"`strlen` was given the RDF term "Zoe"@de"#) && warned.contains("str(x)"), "{warned}");
    assert_eq!(warnings(&commit(&mut engine, r#"+name("Bo"@en)."#)), "");
    assert_eq!(answers(&mut engine, "size(n)"), "2; 7; 8");
    for test in [r#"match("a.*", n)"#, r#"(contains("a", n); n = "b")"#, r#"n + "a" != "b""#, r#"to_string(n) != "b""#]
    {
        let (_, warned) = start(&format!("name(ex:a). p(n) :- name(n), {test}. .output p"));
        assert!(warned.contains("used its whole spelling"), "{test}: {warned}");
    }
}
