//! What each functor gives.

use crate::{answers, start};

/// Checks lines of the form `expression => result`. A result that starts with `!` is a part of the warning instead.
fn check(table: &str) {
    let lines = table.lines().filter_map(|line| line.trim().split_once(" => "));
    let wrong = lines.filter_map(|(expression, expected)| {
        let (mut engine, warnings) = start(&format!("result(x) :- x = {expression}. .output result"));
        let result = answers(&mut engine, "result(x)");
        let is_right = match expected.strip_prefix('!') {
            Some(warning) => result.is_empty() && warnings.contains(warning),
            None => result == expected && warnings.is_empty(),
        };
        (!is_right).then(|| format!("{expression} gives {result} {warnings}\n"))
    });
    let wrong = String::from_iter(wrong);
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn conversions_and_arithmetic_go_by_value() {
    check(
        r#"to_number("2.5e1"^^xsd:double) => 25
        to_number("-2.9"^^xsd:decimal) => -2
        to_number("true"^^xsd:boolean) => 1
        to_number(" 7\n"^^xsd:int) => 7
        to_number("1970-01-02T01:00:00+01:00"^^xsd:dateTime) => 86400
        to_number("1999"^^xsd:gYear) => 1999
        to_number("P1Y2M"^^xsd:duration) => 14
        to_float("PT1.5S"^^xsd:duration) => 1.5
        to_float("-INF"^^xsd:float) => to_float("-inf")
        to_unsigned("18446744073709551615"^^xsd:unsignedLong) => 18446744073709551615
        to_number("12abc"^^xsd:integer) => !is not a value of its datatype
        to_number("300"^^xsd:byte) => !is not a value of its datatype
        "9"^^xsd:integer + "100"^^xsd:int => 109
        "0.1"^^xsd:decimal + "0.2"^^xsd:decimal => 0.3
        "19.99"^^xsd:decimal * 3 => 59.97
        "7"^^xsd:integer / 2 => 3.5
        ("6"^^xsd:integer + 1) / 2 => 3.5
        "7"^^xsd:integer % 2 => 1
        -"7"^^xsd:integer => -7
        "7"^^xsd:integer / 0 => !division by zero
        "9223372036854775807"^^xsd:long + 1 => !does not fit
        "true"^^xsd:boolean + 1 => !does not apply
        max("9"^^xsd:integer, "100"^^xsd:integer, "1e1"^^xsd:double) => "100"^^xsd:integer"#,
    );
}

#[test]
fn dates_have_parts_and_differences() {
    check(
        r#"year("2020-12-31T23:30:00-05:00"^^xsd:dateTime) => 2020
        month("2020-03"^^xsd:gYearMonth) => 3
        month("2020"^^xsd:gYear) => !does not apply
        day("2020-02-29"^^xsd:date) => 29
        day("2021-02-29"^^xsd:date) => !is not a value of its datatype
        weekday("2024-06-09+14:00"^^xsd:date) => 7
        weekday("1969-12-29"^^xsd:date) => 1
        hours("23:30:00-05:00"^^xsd:time) => 23
        minutes("2020-12-31T23:30:00"^^xsd:dateTime) => 30
        seconds("23:30:07.25"^^xsd:time) => 7.25
        tz("23:30:00-05:00"^^xsd:time) => "-05:00"
        timezone("2020-01-01+05:30"^^xsd:date) => "PT5H30M"^^xsd:dayTimeDuration
        "2020-03-01"^^xsd:date - "2020-02-01"^^xsd:date => "P29D"^^xsd:dayTimeDuration
        "2020-01-31"^^xsd:date + "P1M"^^xsd:duration => "2020-02-29"^^xsd:date
        "2020-01-01"^^xsd:date - "PT1H"^^xsd:duration => "2019-12-31T23:00:00"^^xsd:dateTime
        "2020Z"^^xsd:gYear + "P1Y"^^xsd:duration => "2021Z"^^xsd:gYear
        2 * "PT45M"^^xsd:duration => "PT1H30M"^^xsd:dayTimeDuration
        days_between("2020-03-01"^^xsd:date, "2020-02-01"^^xsd:date) => -29
        seconds_between("2020-01-01T12:00:00+02:00"^^xsd:dateTime, "2020-01-01T12:00:00Z"^^xsd:dateTime) => 7200
        months_between("2020-01-15"^^xsd:date, "2020-03-14"^^xsd:date) => 1
        years_between("2000-06-15"^^xsd:date, "2018-06-14"^^xsd:date) => 17
        years_between("2000-06-15"^^xsd:date, "2018-06-15"^^xsd:date) => 18
        to_datetime(86400) => "1970-01-02T00:00:00Z"^^xsd:dateTime
        to_date("2020-05-17 10:00:00") => "2020-05-17"^^xsd:date"#,
    );
}

#[test]
fn terms_are_taken_apart_and_made() {
    check(
        r#"str("a \"b\"\n"@en) => "a \"b\"\n"
        str(ex:a) => "http://example.org/a"
        str(2.5) => "2.5"
        lang("a"@de-CH) => "de-ch"
        lang("a") => ""
        lang(ex:a) => !does not apply
        datatype("a") => xsd:string
        datatype("a"@en) => rdf:langString
        datatype(1) => xsd:integer
        iri(cat("http://example.org/", encode_for_uri("a b/é"))) => ex:a%20b%2F%C3%A9
        iri("a b") => !is not an IRI
        bnode("a b") => _:a_20b
        strdt("a\"\n", ex:t) => "a\"\n"^^ex:t
        strdt("a", xsd:string) => "a"
        strdt(1.5, xsd:decimal) => "1.5"^^xsd:decimal
        strlang("a", "EN") => "a"@en
        strlang("a", "e n") => !is not a language tag
        to_literal(5) => "5"^^xsd:integer
        isIRI(ex:a) + 2 * is_blank(_:a) + 4 * is_literal("<a>") + 8 * is_literal(ex:a) => 7
        is_numeric("1"^^xsd:byte) + 2 * is_numeric("1") + 4 * is_numeric("x"^^xsd:int) => 1
        lang_matches("de-ch", "DE") + 2 * lang_matches("den", "de") + 4 * lang_matches("", "*") => 1
        canonical("+042.0"^^xsd:decimal) => "42"^^xsd:integer
        canonical("-.50"^^xsd:decimal) => "-0.5"^^xsd:decimal
        canonical("a"^^xsd:token) => "a"
        in_datatype("5.0"^^xsd:decimal, xsd:byte) + 2 * in_datatype(5, xsd:double) + 4 * in_datatype("5", xsd:int) => 1
        is_well_formed("<a><b/></a>"^^rdf:XMLLiteral) + 2 * is_well_formed("<a></b>"^^rdf:XMLLiteral) => 1"#,
    );
}

#[test]
fn numbers_and_text_have_their_everyday_functors() {
    check(
        r#"abs(-3) => 3
        abs("-2.5"^^xsd:decimal) => 2.5
        sign(-0.5) => -1.0
        round(2.5) => 3.0
        round(-2.5) => -3.0
        round(2.675, 2) => 2.68
        round(1250, -2) => 1300.0
        floor(-1.5) => -2.0
        ceil(7) => 7
        sqrt(16) => 4.0
        sqrt(-1) => !is undefined for -1
        log(exp(2)) => 2.0
        log10("1000"^^xsd:integer) => 3.0
        log2(0) => !is undefined for 0
        ucase("straße") => "STRASSE"
        lcase("ÉA") => "éa"
        ucase("a"@en) => !`str`
        trim(" a b\t") => "a b"
        replace("a.b.c", ".", "--") => "a--b--c"
        regex_replace("2020-05", "(\\d+)-(\\d+)", "$2/${1}0$$") => "05/20200$"
        regex_replace("a", "(", "") => !is not a regular expression
        split("b,,a", ",") => ""; "a"; "b"
        split("a, b, c", ", ", -1) => "c"
        split("a", ",", 1) => !no part 1
        split_count("añb", "") => 3
        cat(strafter("a=b=c", "="), "|", strbefore("a=b", "="), "|", strbefore("a", "=")) => "b=c|a|"
        strstarts("abc", "ab") + 2 * strends("abc", "ab") => 1"#,
    );
}

#[test]
fn no_name_of_a_functor_is_reserved() {
    let (mut engine, _) = start("year(1). abs(-2). str(lang, abs(day)) :- year(lang), abs(day).");
    assert_eq!(answers(&mut engine, "str(a, b)"), "1 2");
}
