//! Mutates the programs and batches of `tests/cases/`. Whatever comes of it must be accepted or refused without a
//! panic, and what is accepted must be safe and read back from its own text.
//!
//! `TIDELOG_FUZZ=ROUNDS` sets the length of the run, and `TIDELOG_SEED` its seed.

use std::panic::catch_unwind;
use std::path::Path;

use fastrand::Rng;

use super::Program;
use super::tests::assert_text_reads_back;
use crate::model::ir::Literal;
use crate::{Batch, BatchReader, Error, Options, ProgramOptions, Syntax};

const PIECES: &str = r#"( ) [ ] { } , ; . : :- <- <= < > = != ! _ $ ? ?- + - * / ^ ^^ @ " ' \ # ## /* */ // % é nil 0 -1 1.5 1u
    9223372036854775808 1e999 x y "a" <a> _:b a:b count sum min max mean range as inline eqrel true not commit. ord(x) autoinc() choice-domain [x,_] $A(x)"#;

fn corpus() -> Vec<(Syntax, String, String)> {
    let mut folders: Vec<_> = Path::new("tests/cases").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    folders.sort();
    let read = |path| std::fs::read_to_string(path).ok();
    let case = |folder: &std::path::PathBuf| {
        let program =
            ["program.dl", "program.lp"].into_iter().map(|name| folder.join(name)).find(|path| path.exists())?;
        Some((Syntax::of_path(&program), read(program)?, read(folder.join("updates.txt")).unwrap_or_default()))
    };
    folders.iter().filter_map(case).collect()
}

/// Splits `text` into words and single other characters.
fn pieces(text: &str) -> Vec<&str> {
    let mut cuts = vec![0];
    for (at, mark) in text.match_indices(|next: char| !next.is_alphanumeric() && next != '_') {
        cuts.extend([at, at + mark.len()]);
    }
    cuts.push(text.len());
    cuts.dedup();
    cuts.windows(2).map(|pair| &text[pair[0]..pair[1]]).collect()
}

fn mutate(text: &str, donor: &str, rng: &mut Rng) -> String {
    let (mut parts, donor, known) = (pieces(text), pieces(donor), Vec::from_iter(PIECES.split_whitespace()));
    let words = Vec::from_iter(parts.iter().copied().filter(|part| part.starts_with(char::is_alphanumeric)));
    for _ in 0..rng.usize(0..3) {
        let (at, from) = (rng.usize(..=parts.len()), rng.usize(..=donor.len()));
        let some = at..parts.len().min(at + rng.usize(..4));
        let word = (at..parts.len()).find(|&at| parts[at].starts_with(char::is_alphanumeric));
        match (rng.u8(..8), word) {
            (0, _) => drop(parts.drain(some)),
            (1, _) => drop(parts.splice(some, rng.choice(known.iter().copied()))),
            (2, _) => drop(parts.splice(at..at, donor[from..].iter().copied().take(rng.usize(..60)))),
            (3, _) => drop(parts.splice(at..at, parts[some].repeat(1 << rng.u8(..10)))),
            (4, Some(word)) => parts[word] = known[rng.usize(..known.len())],
            (_, Some(word)) if !words.is_empty() => parts[word] = words[rng.usize(..words.len())],
            _ => parts.truncate(at),
        }
    }
    parts.concat()
}

fn assert_safe(body: &[Literal], results: impl IntoIterator<Item = usize>, mut bound: Vec<usize>) {
    let mut waiting = Vec::from_iter(body);
    while let Some(at) = waiting.iter().position(|literal| literal.is_ready(&|variable| bound.contains(&variable))) {
        let literal = waiting.remove(at);
        if let Literal::Aggregate(aggregate) = literal {
            assert_safe(&aggregate.body, aggregate.target, aggregate.outer.clone());
        }
        bound.extend(literal.variables());
    }
    assert!(waiting.is_empty() && results.into_iter().all(|variable| bound.contains(&variable)));
}

/// Applies a program and its updates, checks each outcome, and returns how many batches were accepted.
fn exercise(syntax: Syntax, text: &str, updates: &str) -> usize {
    let first = Batch::program_with("program", text, &ProgramOptions { syntax: Some(syntax), ..Default::default() });
    let (mut program, mut accepted) = (Program::default(), 0);
    for batch in [first].into_iter().chain(BatchReader::new("updates", syntax, updates.as_bytes())) {
        match batch.and_then(|batch| program.apply_without_files(batch, &Options::default(), false)) {
            Ok(checked) => {
                accepted += 1;
                assert!(checked.warnings.iter().map(Error::to_string).all(|text| text.starts_with("warning: ")));
                let Some(changed) = checked.program else { continue };
                changed.rules().iter().for_each(|rule| assert_safe(&rule.body, rule.head.variables(), Vec::new()));
                assert_text_reads_back(&changed);
                program = changed;
            }
            Err(error) => assert!(error.to_string().starts_with("error: ") && error.line().is_some(), "{error}"),
        }
    }
    accepted
}

#[test]
fn mutated_programs_and_batches_never_panic() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (corpus, mut rng, mut accepted) = (corpus(), Rng::with_seed(setting("TIDELOG_SEED", 1)), 0);
    let rounds = setting("TIDELOG_FUZZ", 1500);
    for _ in 0..rounds {
        let [(syntax, text, updates), (_, donor, _)] = [(); 2].map(|()| &corpus[rng.usize(..corpus.len())]);
        let (text, updates) = (mutate(text, donor, &mut rng), mutate(updates, donor, &mut rng));
        accepted += catch_unwind(|| exercise(*syntax, &text, &updates))
            .unwrap_or_else(|_| panic!("on\n{text}\nthen\n{updates}"));
    }
    assert!(accepted as u64 > rounds / 4, "too few mutants reach the checker");
}
