//! Each suite plans its cells, and reports from their results alone, so that saved results can be drawn again.

mod demand_batches;
mod demand_mixed;
mod load;
mod paths;
mod real;
mod retraction;
mod scale;
pub mod soak;
mod wire;

use crate::Fallible;
use crate::page::Page;
use crate::plan::Plan;
use crate::results::Results;

pub struct Suite {
    /// Also names its results, its charts and its markers in the page.
    pub name: &'static str,
    pub plan: fn(&mut Plan) -> Fallible,
    pub report: fn(&Results, &mut Page) -> Fallible,
}

pub const SUITES: &[Suite] = &[
    Suite { name: "real", plan: real::plan, report: real::report },
    Suite { name: "load", plan: load::plan, report: load::report },
    Suite { name: "paths", plan: paths::plan, report: paths::report },
    Suite { name: "retraction", plan: retraction::plan, report: retraction::report },
    Suite { name: "demand-mixed", plan: demand_mixed::plan, report: demand_mixed::report },
    Suite { name: "demand-batches", plan: demand_batches::plan, report: demand_batches::report },
    Suite { name: "scale", plan: scale::plan, report: scale::report },
    Suite { name: "soak", plan: soak::plan, report: soak::report },
    Suite { name: "wire", plan: wire::plan::<false>, report: wire::report::<false> },
    Suite { name: "wire-abomonation", plan: wire::plan::<true>, report: wire::report::<true> },
];

impl Suite {
    /// Whether a name on the command line stands for it: its own, `demand` for both of that family, or `all`.
    pub fn is_named(&self, name: &str) -> bool {
        name == self.name || name == "all" || name == "demand" && self.name.starts_with("demand-")
    }
}

pub fn names() -> Vec<&'static str> {
    SUITES.iter().map(|suite| suite.name).chain(["demand", "all"]).collect()
}
