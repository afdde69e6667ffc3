//! Each suite plans its cells, and reports from their results alone, so that saved results can be drawn again.

mod demand;
mod load;
mod retraction;
mod scale;
pub mod soak;
mod wire;

use crate::Fallible;
use crate::page::Page;
use crate::plan::Plan;
use crate::results::Results;

pub struct Suite {
    pub name: &'static str,
    /// Names its results, its charts and its markers in the page.
    pub section: &'static str,
    pub plan: fn(&mut Plan) -> Fallible,
    pub report: fn(&Results, &mut Page) -> Fallible,
}

pub const SUITES: [Suite; 6] = [
    Suite { name: "load", section: "load", plan: load::plan, report: load::report },
    Suite { name: "retraction", section: "retraction", plan: retraction::plan, report: retraction::report },
    Suite { name: "demand", section: "demand", plan: demand::plan, report: demand::report },
    Suite { name: "scale", section: "scale", plan: scale::plan, report: scale::report },
    Suite { name: "soak", section: "soak", plan: soak::plan, report: soak::report },
    Suite { name: "wire", section: wire::SECTION, plan: wire::plan, report: wire::report },
];

pub fn names() -> Vec<&'static str> {
    SUITES.iter().map(|suite| suite.name).chain(["all"]).collect()
}
