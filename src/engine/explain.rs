//! What the engine would do with a program, without computing anything.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::sync::Arc;

use tidelog_dataflows::values::Dictionary;

use super::{Options, layout};
use crate::check::Program;
use crate::demand::{self, Rewriter, Shape, Wanted};
use crate::model::ir::{self, Atom, Literal, Rule, Term, Variable};
use crate::model::print::joined;
use crate::plan::Planner;
use crate::{Batch, Error};

/// Describes how a program would be run: the rules after the rewrite for queries, with bounds on their cost, and then
/// the plan with its stores and strata. With `dot`, it returns the plan alone as a Graphviz drawing.
///
/// The rewrite depends on the sizes of relations, so data files are read. If a file that is needed cannot be read, the
/// plan is made for empty inputs, and a comment in the result says so.
pub fn explain(program: Batch, options: &Options, dot: bool) -> Result<String, Error> {
    let (checked, caveat) = match Program::default().apply(program.clone(), options, true) {
        Ok(checked) => (checked, String::new()),
        Err(error) => {
            let caveat =
                format!("// This is the plan for empty inputs, which a run may not use: {}\n", error.message());
            (Program::default().apply_without_files(program, options, true)?, caveat)
        }
    };
    let (program, dictionary) = (checked.program.unwrap_or_default(), Arc::new(Dictionary::default()));
    let sites = layout(options)?.sites();
    let mut planner = Planner::new(dictionary.clone(), sites);
    let mut rewriter = Rewriter::new(options, sites, dictionary.clone());
    checked.edits.iter().for_each(|edit| edit.facts.offer_table(&dictionary));
    let edits = Vec::from_iter(checked.edits.into_iter().map(|edit| edit.for_evaluator(&program, &dictionary)));
    rewriter.note_edits(&edits);
    edits.iter().for_each(|edit| _ = planner.pin(&edit.relation, edit.rows.width));
    let mut text = format!("{caveat}Rules\n");
    for query in program.queries() {
        let (seed, rows) = demand::seed(query, true, &dictionary);
        planner.pin(&seed, rows.width);
    }
    let executable = rewriter.rewrite(&Wanted::of(&program).or_every_head(), &Default::default()).executable;
    planner.plan(&executable);
    if dot {
        return Ok(planner.draw() + &caveat);
    }
    for query in program.queries() {
        let terms = demand::constants(query).map(|(_, value)| Term::Constant(value.clone())).collect();
        let seed = Atom { relation: Shape::of(query, true).seed(), terms };
        if executable
            .rules
            .iter()
            .any(|rule| rule.dependencies().iter().any(|(atom, _)| atom.relation == seed.relation))
        {
            let _ = writeln!(text, "  {}.", readable(&seed));
        }
    }
    for rule in &executable.rules {
        let mut rule = Rule::clone(rule);
        rule.head = readable(&rule.head);
        rule.body.iter_mut().for_each(make_readable);
        let _ = writeln!(text, "  {rule}\n      // time O({}), space O(#{})", time_bound(&rule), rule.head.relation);
    }
    text += "  // #r is the size of r, and #r.2/1 the most values in column 2 for one value in column 1.\n\n";
    Ok(text + &planner.explain())
}

fn readable(atom: &Atom) -> Atom {
    Atom { relation: ir::readable(&atom.relation).into(), terms: atom.terms.clone() }
}

fn make_readable(literal: &mut Literal) {
    match literal {
        Literal::Atom(atom) | Literal::Not(atom) => *atom = readable(atom),
        Literal::Aggregate(aggregate) => aggregate.body.iter_mut().for_each(make_readable),
        _ => {}
    }
}

/// Returns a formula for the most times that a rule can fire, after Tekle and Liu. It is the product, over the atoms,
/// of the matches that each has for the variables bound before it. A body of two atoms can be joined in either order,
/// so its bound is the lesser of two products.
fn time_bound(rule: &Rule) -> String {
    let atoms: Vec<&Atom> =
        rule.dependencies().into_iter().filter(|(_, is_under)| !is_under).map(|(atom, _)| atom).collect();
    let product = |atoms: &mut dyn Iterator<Item = &&Atom>| {
        let (mut bound, mut factors) = (BTreeSet::<Variable>::new(), Vec::new());
        for atom in atoms {
            let is_bound =
                |term: &Term| term.variable().map_or(*term != Term::Any, |variable| bound.contains(&variable));
            let (given, free): (Vec<usize>, Vec<usize>) =
                (1..=atom.terms.len()).partition(|&column| is_bound(&atom.terms[column - 1]));
            match (&given[..], &free[..]) {
                (_, []) => {}
                ([], _) => factors.push(format!("#{}", atom.relation)),
                _ => factors.push(format!(
                    "#{}.{}/{}",
                    atom.relation,
                    joined(free.iter(), ","),
                    joined(given.iter(), ",")
                )),
            }
            bound.extend(atom.variables());
        }
        let ranges = rule.body.iter().filter(|literal| matches!(literal, Literal::Range { .. }));
        factors.extend(ranges.map(|_| "the length of the range".to_owned()));
        if factors.is_empty() { "1".to_owned() } else { factors.join(" * ") }
    };
    let (forward, backward) = (product(&mut atoms.iter()), product(&mut atoms.iter().rev()));
    let firings = if atoms.len() == 2 && forward != backward { format!("min({forward}, {backward})") } else { forward };
    let aggregated =
        rule.body.iter().filter(|literal| matches!(literal, Literal::Aggregate(_))).flat_map(Literal::atoms);
    let members: Vec<String> = aggregated.map(|(atom, _)| format!("#{}", atom.relation)).collect();
    if members.is_empty() { firings } else { format!("{firings} * {}", members.join(" * ")) }
}
