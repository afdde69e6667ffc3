//! Shortest paths and connected components, beside FlowLog and the algorithms written by hand.

use super::load::figures;
use crate::Fallible;
use crate::child::Mode;
use crate::page::{Audience, Page, by_name, megabytes, milliseconds, number, show};
use crate::plan::{Case, Contender, Plan};
use crate::results::{Results, ratio};

const WORKLOADS: [&str; 6] = [
    "shortest_paths/facebook",
    "components/facebook",
    "shortest_paths/grid-250",
    "components/grid-250",
    "shortest_paths/grid-1000",
    "components/grid-1000",
];
const LIVE: &str = "load, insert, retract";

pub fn plan(plan: &mut Plan) -> Fallible {
    for workload in plan.workloads(&WORKLOADS)? {
        let case = Case { timeout: Some(60.0), ..plan.case(LIVE, workload.name, &workload.load_insert_retract(100))? };
        plan.add(&case, "by-hand", Contender::ByHand);
        plan.add(&case, "tidelog-1", Contender::Tidelog(Mode::Live, 1));
        // FlowLog needs minutes and gigabytes for a million nodes.
        let is_long = workload.name.ends_with("grid-1000");
        let case = if is_long { Case { long: true, timeout: Some(1800.0), ..case } } else { case };
        plan.add(&case, "flowlog-1", Contender::FlowLog(1));
    }
    Ok(())
}

pub fn report(results: &Results, page: &mut Page) -> Fallible {
    let names = results.workloads(LIVE);
    let against = |name: &str, peer: &str, figure: usize| {
        ratio(figures(results.get(LIVE, name, "tidelog-1"))[figure], figures(results.get(LIVE, name, peer))[figure])
    };
    let row = |name: &&str| {
        let ours = results.get(LIVE, name, "tidelog-1");
        let update = show(ours, |cell| number(1e3 * figures(cell)[1]));
        let ratios = [("flowlog-1", 0), ("flowlog-1", 1), ("flowlog-1", 2), ("by-hand", 0)];
        let ratios =
            ratios.map(|(peer, figure)| show(results.get(LIVE, name, peer), |_| number(against(name, peer, figure))));
        [&[name.to_string(), milliseconds(ours, 0), update, megabytes(ours)][..], &ratios].concat()
    };
    page.audience = Audience::Users;
    page.table(
        "Tidelog on one worker:",
        "workload | load, ms | 1% update, ms | peak MB | load ÷ FlowLog | update ÷ FlowLog | memory ÷ FlowLog | load ÷ by hand",
        names.iter().map(row).collect(),
    );
    for (figure, (what, limit)) in [("Load", 0.5), ("1% update", 0.2), ("Memory", 0.7)].into_iter().enumerate() {
        let ratios = by_name(&names, |name| against(name, "flowlog-1", figure));
        page.target_for_each(&format!("{what} ÷ FlowLog"), &ratios, crate::page::Bound::AtMost(limit));
    }
    Ok(())
}
