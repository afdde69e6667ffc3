//! Real programs, each run a whole process.

mod extremes;
mod live;
mod plain;

use crate::page::Page;
use crate::plan::Plan;
use crate::results::Results;
use crate::{Fallible, sources};

const PROGRAMS: [&str; 5] = ["doop", "ddisasm", "doop-micro", "galen", "crdt"];

pub fn plan(plan: &mut Plan) -> Fallible {
    for program in sources::programs(plan, &PROGRAMS)? {
        plain::plan(plan, &program)?;
        live::plan(plan, &program)?;
    }
    extremes::plan(plan)
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    plain::report(results, page);
    live::report(results, page);
    extremes::report(results, page);
    Ok(())
}
